package pcsc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"example.com/keybridge/protocol"
)

const (
	// patience is how long another program's transaction may keep us waiting.
	patience = 5 * time.Second
	// promptly is longer than a free card takes to connect.
	promptly = 500 * time.Millisecond
	// noticing is how long a pulled card may stay listed. pcscd polls some
	// readers, every 400 ms.
	noticing = time.Second
)

// System returns the machine's readers. The PC/SC library is loaded at first
// use, so the program starts without it.
func System() Service { return theSystem }

var theSystem = newSystem(libraryName)

type system struct {
	name string
	// listing serves Readers. pcsc-lite before 2.0 keeps the readers' states
	// in a global without a lock.
	listing lane

	mu    sync.Mutex
	lib   *library
	lanes map[string]lane // by reader
}

func newSystem(name string) *system {
	return &system{name: name, listing: newLane(), lanes: map[string]lane{}}
}

// A lane admits one user of the library at a time. A C call cannot be
// interrupted, so a caller who gives up leaves it behind on a goroutine; that
// goroutine keeps the lane, which stops blocked threads from piling up.
type lane chan struct{}

func newLane() lane { return make(lane, 1) }

func (l lane) enter(ctx context.Context) error {
	select {
	case l <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (l lane) leave() { <-l }

// library does not remember a failure, so installing it needs no restart.
func (s *system) library() (lib *library, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lib == nil {
		s.lib, err = load(s.name)
	}
	return s.lib, err
}

func (s *system) lane(reader string) lane {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lanes[reader] == nil {
		s.lanes[reader] = newLane()
	}
	return s.lanes[reader]
}

// A call is a C call running on its own goroutine. Its results may be read
// once done is closed.
type call[T any] struct {
	done  chan struct{}
	value T
	err   error
}

func start[T any](f func() (T, error)) *call[T] {
	c := &call[T]{done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.value, c.err = f()
	}()
	return c
}

func (c *call[T]) wait(ctx context.Context) (value T, err error) {
	select {
	case <-c.done:
		return c.value, c.err
	case <-ctx.Done():
		return value, context.Cause(ctx)
	}
}

func (s *system) Readers(ctx context.Context) ([]Reader, error) {
	lib, err := s.library()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, patience,
		unavailable("The smart card service does not answer.", hintRestart))
	defer cancel()
	if err := s.listing.enter(ctx); err != nil {
		return nil, err
	}
	return start(func() ([]Reader, error) {
		defer s.listing.leave()
		return lib.readers()
	}).wait(ctx)
}

func (s *system) Transact(ctx context.Context, reader string, end Disposition, use func(Card) error) (err error) {
	lane := s.lane(reader)
	conn, err := s.begin(ctx, lane, reader)
	if err != nil {
		return err
	}
	t := &transaction{ctx: ctx, conn: conn}
	defer func() {
		_, endErr := start(func() (struct{}, error) {
			defer lane.leave()
			if t.last != nil {
				<-t.last.done
			}
			return struct{}{}, conn.end(end)
		}).wait(ctx)
		// Some drivers report a pulled card as a bad answer, and only the reset
		// or the list of readers shows that it is gone.
		if err == nil || protocol.CodeOf(err) == protocol.CodeDeviceFailed && protocol.CodeOf(endErr) == protocol.CodeDeviceRemoved {
			err = endErr
		}
		if t.unanswered && protocol.CodeOf(err) == protocol.CodeDeviceFailed && s.empties(ctx, reader) {
			err = Removed()
		}
	}()
	return use(t)
}

// empties reports whether the service soon lists no card in the reader.
func (s *system) empties(ctx context.Context, reader string) bool {
	ctx, cancel := context.WithTimeout(ctx, noticing)
	defer cancel()
	for ctx.Err() == nil {
		readers, err := s.Readers(ctx)
		if err != nil {
			return false
		}
		if !slices.ContainsFunc(readers, func(r Reader) bool { return r.Name == reader }) {
			return true
		}
		select {
		case <-ctx.Done():
		case <-time.After(noticing / 20):
		}
	}
	return false
}

// begin enters the lane and, unless it fails, stays in it.
func (s *system) begin(ctx context.Context, lane lane, reader string) (*connection, error) {
	lib, err := s.library()
	if err != nil {
		return nil, err
	}
	began := time.Now()
	waiting, cancel := context.WithTimeoutCause(ctx, patience, Held())
	defer cancel()
	if err = lane.enter(waiting); err == nil {
		connecting := start(func() (*connection, error) { return lib.begin(reader) })
		var conn *connection
		if conn, err = connecting.wait(waiting); err == nil {
			return conn, nil
		}
		go func() {
			defer lane.leave()
			if <-connecting.done; connecting.err == nil {
				_ = connecting.value.end(Leave) // cannot fail without a reset
			}
		}()
	}
	if ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) && time.Since(began) > promptly {
		// A bare timeout would not tell the user what to do.
		err = fmt.Errorf("%w (%w)", Held(), err)
	}
	return nil, err
}

type transaction struct {
	ctx  context.Context
	conn *connection
	last *call[[]byte]
	// unanswered says that the last command brought not even a status word.
	unanswered bool
}

func (t *transaction) T0() bool { return t.conn.protocol == protocolT0 }

func (t *transaction) Transmit(command []byte) ([]byte, error) {
	// This also keeps a second call from joining one that was left behind.
	if t.ctx.Err() != nil {
		return nil, context.Cause(t.ctx)
	}
	// The caller may clear its PIN while the library still reads the command.
	command = bytes.Clone(command)
	t.last = start(func() ([]byte, error) {
		defer clear(command)
		if t.ctx.Err() != nil {
			return nil, context.Cause(t.ctx)
		}
		return t.conn.exchange(command)
	})
	answer, err := t.last.wait(t.ctx)
	t.unanswered = len(answer) < 2
	return answer, err
}
