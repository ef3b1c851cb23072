// Package replacedlayers notices when a layer starts to show another map, because its archive was replaced or its
// settings were changed. Our own cache then needs no purge, since the new tiles have new keys. But CDNs,
// browsers and other proxies know tiles by their URLs, so a change of the whole layer is listed at /{layer}/changes.
package replacedlayers

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"foretile/cache"
	"foretile/internal/wait"
	"foretile/upstream"
)

const (
	interval = 250 * time.Millisecond
	// maxLayers bounds the layers that are remembered, so that they fit in a stored position.
	maxLayers = 60_000

	positionOwner   = "the maps that the layers show"
	positionVersion = 1
)

// Announce lists each replaced layer among its changes, until stop is called. With a disk or Redis, it
// also notices those that were replaced while the proxy was down.
func Announce(catalog *upstream.Catalog, tiles *cache.Cache) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		shown := decode(tiles.Internal().Position(ctx, positionOwner))
		var compared uint64 // the version of the catalog at the last look
		for goOn := true; goOn; goOn = wait.For(ctx, interval) {
			version, layers := catalog.Listing()
			if version == compared {
				continue
			}
			compared = version
			replaced, changed := shown.update(layers)
			for _, layer := range replaced {
				tiles.Internal().AnnounceReplaced(ctx, layer)
			}
			if changed {
				tiles.Internal().SetPosition(positionOwner, shown.encode())
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// shownMaps has, by a hash of each layer's name, the ID of its default source, which changes with the map that it shows.
// A layer that has gone is kept, since it may come back with another map.
type shownMaps map[uint64]uint64

// update returns the names of the layers that show another map than before, and whether anything is new.
func (m shownMaps) update(layers []*upstream.Layer) (replaced []string, changed bool) {
	for _, layer := range layers {
		name, id := xxhash.Sum64String(layer.FullName()), binary.BigEndian.Uint64(layer.Default.ID[:])
		before, known := m[name]
		noRoom := !known && len(m) >= maxLayers
		if before == id || layer.Unready() != nil || noRoom {
			continue
		}
		m[name], changed = id, true
		if known {
			replaced = append(replaced, layer.FullName())
		}
	}
	return replaced, changed
}

func (m shownMaps) encode() []byte {
	data := []byte{positionVersion}
	for name, id := range m {
		data = binary.BigEndian.AppendUint64(data, name)
		data = binary.BigEndian.AppendUint64(data, id)
	}
	return data
}

func decode(data []byte) shownMaps {
	const entrySize = 16
	m := shownMaps{}
	if len(data)%entrySize != 1 || data[0] != positionVersion {
		return m
	}
	for entry := range slices.Chunk(data[1:], entrySize) {
		m[binary.BigEndian.Uint64(entry)] = binary.BigEndian.Uint64(entry[8:])
	}
	return m
}
