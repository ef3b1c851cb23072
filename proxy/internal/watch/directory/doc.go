// Package directory purges the tiles in the expiry lists that osm2pgsql and imposm write below a directory.
// It polls, since notifications are lost on network file systems, and only ever reads. docs/edits/expiry.md has the rules.
package directory

// A directory may hold years of lists, so only a few hundred files are tracked, each with how far it has been read.
// The others have been read to their ends, and each folder keeps just one summary of them: a count and a hash.
//
// To follow a poll, read these files in order.
//
//	directory.go    polls, and purges the entry's layers.
//	tree.go         walks the folders.
//	folder.go       lists one, and sorts its files into tracked, summed up and unread. stamp*.go tell whether one has changed.
//	file.go         reads what is new in a file, with lines.go.
//	summary.go      sums up old files, to make room for tracking new ones.
//	position.go     stores all of that, for the next start.
