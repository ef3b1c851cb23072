package config

import (
	"slices"

	"go.yaml.in/yaml/v4"
)

const (
	maxRedisNodes       = 256
	defaultNodeRequests = 64
)

// nodeList is cache.redis.nodes. A node may be written as its URL alone.
type nodeList struct{ target *[]RedisNode }

func (l nodeList) read(r *reader, path string, n *yaml.Node) {
	members := items(n)
	if len(members) > maxRedisNodes {
		r.fail(path, n, "at most %d nodes can be listed: give a Redis Cluster as one", maxRedisNodes)
		return
	}
	var nodes []RedisNode
	for i, member := range members {
		node, nodePath, before := RedisNode{MaxRequests: defaultNodeRequests}, element(path, i), len(r.problems)
		if member.Kind == yaml.ScalarNode {
			node.schema().find("url").read(r, child(nodePath, "url"), member)
		} else {
			node.schema().read(r, nodePath, member)
		}
		switch twin := slices.IndexFunc(nodes, func(other RedisNode) bool { return other.URL == node.URL }); {
		case len(r.problems) > before:
		case node.URL == "":
			r.fail(nodePath, member, "needs a url, such as redis://host:6379")
		case twin >= 0:
			r.fail(nodePath, member, "has the same url as %s: remove one of the two", element("nodes", twin))
		}
		nodes = append(nodes, node)
	}
	*l.target = nodes
}

func (l nodeList) show(v view, path string) *yaml.Node {
	sequence := &yaml.Node{Kind: yaml.SequenceNode}
	for i, node := range *l.target {
		sequence.Content = append(sequence.Content, node.schema().show(v, element(path, i)))
	}
	return unlessEmpty(sequence)
}
