package redis

import (
	"context"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"foretile/internal/state"
)

// stateTTL is how long state outlasts the last proxy that saved it.
const stateTTL = 30 * 24 * time.Hour

func (t *Tier) stateKey(name string) string { return t.options.Prefix + ":state:" + name }

// SaveState puts a state file on every node. One that has it already is only told to keep it for longer.
func (t *Tier) SaveState(ctx context.Context, name string, file []byte) {
	key := t.stateKey(name)
	var saving sync.WaitGroup
	for _, s := range t.stores {
		saving.Go(func() {
			s.noteRefusal(s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) error {
				header, err := client.GetRange(ctx, key, 0, state.HeaderSize-1).Result() // which has the checksum
				switch {
				case isOutage(err):
					return err
				case header == string(file[:state.HeaderSize]):
					return client.Expire(ctx, key, stateTTL).Err()
				}
				return client.Set(ctx, key, file, stateTTL).Err()
			}))
		})
	}
	saving.Wait()
}

// LoadState returns the state file that was saved last, or nil.
func (t *Tier) LoadState(ctx context.Context, name string) (file []byte) {
	key, lives := t.stateKey(name), make([]time.Duration, len(t.stores))
	var asking sync.WaitGroup
	for i, s := range t.stores {
		asking.Go(func() {
			s.noteRefusal(s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) (err error) {
				lives[i], err = client.TTL(ctx, key).Result()
				return err
			}))
		})
	}
	asking.Wait()
	newest := 0
	for i, life := range lives {
		if life > lives[newest] {
			newest = i
		}
	}
	if s := t.stores[newest]; lives[newest] > 0 {
		s.noteRefusal(s.DoBackground(ctx, func(ctx context.Context, client goredis.Cmdable) (err error) {
			file, err = client.Get(ctx, key).Bytes()
			return err
		}))
	}
	return file
}
