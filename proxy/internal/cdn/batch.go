package cdn

// A layer's share of a batch is at most maxLayerTags. If all the shares come to more than maxBatchTags, each is made smaller.
const maxLayerTags, maxBatchTags = 200, 400

// A batch is the tags to purge, by layer.
type batch map[prefix]tagSet

// A layerTag is one tag of a batch, with its layer.
type layerTag struct {
	layer prefix
	tag
}

func (t layerTag) String() string { return string(appendTag(nil, &t.layer, t.tag)) }

func (b batch) of(layer prefix) tagSet {
	if b[layer] == nil {
		b[layer] = tagSet{}
	}
	return b[layer]
}

func (b batch) size() (tags int) {
	for _, set := range b {
		tags += len(set)
	}
	return tags
}

// list shrinks the batch to at most limit tags, or to one for each layer if that is more, and returns them.
func (b batch) list(limit int) (tags []layerTag) {
	for share := min(limit, maxLayerTags); share > 0; share /= 2 {
		for _, set := range b {
			set.shrink(share)
		}
		if b.size() <= limit {
			break
		}
	}
	for layer, set := range b {
		for t := range set {
			tags = append(tags, layerTag{layer, t})
		}
	}
	return tags
}
