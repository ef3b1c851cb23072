//go:build amd64 || arm64

package splice_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"foretile/internal/splice"
	"foretile/internal/splice/splicetest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func randomBytes(seed byte, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

// socketPair returns a socket that takes about room bytes, and its peer. Like TCP's, it keeps the pages that it is given.
func socketPair(t *testing.T, room int) (socket uintptr, peer io.Reader) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
	check(t, err)
	check(t, unix.SetsockoptInt(fds[0], unix.SOL_SOCKET, unix.SO_SNDBUF, room))
	file := os.NewFile(uintptr(fds[1]), "peer")
	t.Cleanup(func() { unix.Close(fds[0]); file.Close() })
	return uintptr(fds[0]), file
}

func expect(t *testing.T, peer io.Reader, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(peer, got); err != nil || len(want) == 0 || !bytes.Equal(got, want) {
		t.Fatalf("the peer did not get the %d bytes that were sent: %v", len(want), err)
	}
}

func TestAnUnreadBodyOutlivesTheReuseOfItsMemory(t *testing.T) {
	pool, want := splicetest.Pool(t), randomBytes(1, 100<<10)
	type answer struct {
		peer    io.Reader
		sent    int
		address uintptr
	}
	answers := make([]answer, 32) // since the heap may give the memory of any one to something that stays
	for i := range answers {
		socket, peer := socketPair(t, 1<<20)
		body := pool.Copy(want)
		pipe := pool.FromMemory(body)
		answers[i] = answer{peer, pipe.Send(socket), uintptr(unsafe.Pointer(&body[len(body)/2]))}
		pipe.Release()
	}
	for tries, reused := 0, false; !reused; tries++ {
		if tries == 1000 {
			t.Fatal("the memory of no copy was reused")
		}
		runtime.GC()
		others := make([][]byte, 200)
		for i := range others {
			others[i] = bytes.Repeat([]byte{0xff}, 40<<10)
			start := uintptr(unsafe.Pointer(&others[i][0]))
			reused = reused || slices.ContainsFunc(answers, func(a answer) bool { return a.address-start < 40<<10 })
		}
	}
	for _, a := range answers {
		expect(t, a.peer, want[:a.sent])
	}
}

func TestWhatASocketDoesNotTakeIsLeftInTheBody(t *testing.T) {
	pool, content := splicetest.Pool(t), randomBytes(2, splice.MaxBody+4095)
	want := content[4095:]
	file, raw := splicetest.File(t, content)
	fromFile, fromMemory := make([]byte, len(want)), pool.Copy(want)
	pipes := []*splice.Pipe{pool.FromFile(raw, 4095, fromFile), pool.FromMemory(fromMemory)}
	check(t, file.Close()) // as an eviction would
	check(t, os.Remove(file.Name()))
	for i, body := range [][]byte{fromFile, fromMemory} {
		socket, peer := socketPair(t, 16<<10)
		sent := pipes[i].Send(socket)
		check(t, pipes[i].Fill())
		if expect(t, peer, want[:sent]); sent == len(want) || !bytes.Equal(body[sent:], want[sent:]) {
			t.Errorf("after %d of %d bytes, body %d does not have the rest", sent, len(want), i)
		}
	}
}

func TestPipesAreFewAndComeBackEmpty(t *testing.T) {
	pool := splicetest.Pool(t)
	unwanted, want := pool.Copy(randomBytes(3, 100<<10)), pool.Copy(randomBytes(4, 100<<10))
	var pipes []*splice.Pipe
	for pipe := pool.FromMemory(unwanted); pipe != nil; pipe = pool.FromMemory(unwanted) {
		if pipes = append(pipes, pipe); len(pipes) > 32 {
			t.Fatal("there are over 32 pipes")
		}
	}
	for _, pipe := range pipes {
		pipe.Release()
	}
	socket, peer := socketPair(t, 1<<20)
	pipe := pool.FromMemory(want)
	expect(t, peer, want[:pipe.Send(socket)])
	pool.Close()
	if pipe.Release(); pool.FromMemory(want) != nil {
		t.Error("a closed pool gave a pipe")
	}
}

func TestAFileIsRefusedUnlessAllOfTheBodyIsCached(t *testing.T) {
	const size = 100 << 10
	for name, spoil := range map[string]func(*testing.T, *os.File){
		"closed":          func(t *testing.T, file *os.File) { check(t, file.Close()) },
		"cut short":       func(t *testing.T, file *os.File) { check(t, file.Truncate(size/2)) },
		"short by a byte": func(t *testing.T, file *os.File) { check(t, file.Truncate(size-1)) },
		"no longer cached": func(t *testing.T, file *os.File) {
			check(t, file.Sync())
			check(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
			var left unix.Cachestat_t
			if check(t, unix.Cachestat(uint(file.Fd()), &unix.CachestatRange{}, &left, 0)); left.Cache > 0 {
				t.Skip("this file system keeps its pages")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			pool := splicetest.Pool(t)
			file, raw := splicetest.File(t, randomBytes(5, size))
			if spoil(t, file); pool.FromFile(raw, 0, make([]byte, size)) != nil || !pool.TakesFile(size) {
				t.Error("it was not refused, or all files now are")
			}
		})
	}
}

func TestNoPipeIsFilledOnceSpliceIsRefused(t *testing.T) {
	pool, body := splicetest.Pool(t), randomBytes(6, 100<<10)
	refusing, err := os.OpenFile(t.TempDir()+"/log", os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(t, err)
	defer refusing.Close()
	pipe := pool.FromMemory(pool.Copy(body))
	defer pipe.Release()
	if pipe.Send(refusing.Fd()) != 0 || pool.TakesMemory(len(body)) || pool.TakesFile(len(body)) {
		t.Error("the pool still takes bodies")
	}
}

func TestFilesAreNotTakenUnderAFilterThatMayKill(t *testing.T) {
	splicetest.Pool(t)
	for _, c := range []struct {
		unit, allowed string
		want          bool
	}{{"", "", true}, {"1f", "", false}, {"1f", "1", true}} {
		t.Run(c.unit+","+c.allowed, func(t *testing.T) {
			t.Setenv("INVOCATION_ID", c.unit)
			t.Setenv("FORETILE_CACHESTAT", c.allowed)
			runtime.LockOSThread() // for good, so that no other test runs under the filter
			allowAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW}}
			check(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
			if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&allowAll))); errno != 0 {
				t.Skip("no filter can be set:", errno)
			}
			pool := splice.NewPool()
			defer pool.Close()
			if pool.TakesFile(splice.MaxBody) != c.want || !pool.TakesMemory(splice.MaxBody) {
				t.Errorf("want bodies from memory, and from files %v", c.want)
			}
		})
	}
}
