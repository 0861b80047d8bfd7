package policy

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/seal"
	"example.com/keybridge/verifier/internal/store"
)

const (
	sealedField = "policies.text"
	// staleness is how long a verifier takes to notice a new policy.
	staleness = time.Second
)

// ErrOvertaken refuses an edit of a policy that is no longer the one in force.
var ErrOvertaken = &protocol.Problem{
	Code: protocol.CodeWrongState, Detail: "The policy was changed by someone else meanwhile.", Hint: "Keep a copy of your text, look at the present policy, and edit that.",
}

// Service keeps the policy in the database, so that every verifier applies the same one.
type Service struct {
	Store *store.Store
	Ring  *seal.Ring
	Now   func() time.Time

	cached  atomic.Pointer[reading]
	parsing sync.Mutex
}

// Loaded is a policy in force. Before the first load it has revision 0, and allows nothing.
type Loaded struct {
	*Policy
	Revision int64
	Text     string
}

type reading struct {
	Loaded
	at time.Time
}

// Current returns the policy in force. Call it outside a transaction.
func (s *Service) Current(ctx context.Context) (Loaded, error) {
	if last := s.cached.Load(); last != nil && s.Now().Sub(last.at).Abs() < staleness {
		return last.Loaded, nil
	}
	s.parsing.Lock()
	defer s.parsing.Unlock()
	next := &reading{Loaded{Policy: new(Policy)}, s.Now()}
	revision, err := s.Store.PolicyRevision(ctx)
	if last := s.cached.Load(); err == nil && last != nil && last.Revision == revision {
		next.Loaded = last.Loaded
	} else if err == nil && revision > 0 {
		next.Loaded, err = s.read(ctx, revision)
	}
	if err != nil {
		return Loaded{}, err
	}
	s.cached.Store(next)
	return next.Loaded, nil
}

func (s *Service) read(ctx context.Context, revision int64) (Loaded, error) {
	sealed, err := s.Store.PolicyText(ctx, revision)
	if err != nil {
		return Loaded{}, err
	}
	text, err := s.Ring.Open(sealedField, fmt.Sprint(revision), sealed)
	if err != nil {
		return Loaded{}, err
	}
	p, err := Parse(string(text))
	if err != nil {
		return Loaded{}, fmt.Errorf("the stored policy may be from a newer release: %s", err.Error())
	}
	return Loaded{p, revision, string(text)}, nil
}

// Load puts a policy in force, whatever is there. by names the loader for the audit log.
func (s *Service) Load(ctx context.Context, by, text string) (Loaded, error) {
	revision, err := s.Store.PolicyRevision(ctx)
	if err != nil {
		return Loaded{}, err
	}
	return s.Replace(ctx, by, text, revision)
}

// Replace puts a policy in place of one revision, if it has no mistake and passes
// its own tests. Otherwise the old one stays.
func (s *Service) Replace(ctx context.Context, by, text string, revision int64) (Loaded, error) {
	p, err := Parse(text)
	if err != nil {
		return Loaded{}, err
	}
	if _, failures := p.Test(); failures != nil {
		return Loaded{}, failures
	}
	next := Loaded{p, revision + 1, text}
	sealed := s.Ring.Seal(sealedField, fmt.Sprint(next.Revision), []byte(text))
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		if err := tx.AddPolicy(ctx, next.Revision, sealed); err != nil {
			return err
		}
		detail := fmt.Sprintf("%s revision=%d sha256=%x", by, next.Revision, sha256.Sum256([]byte(text)))
		return tx.Audit(ctx, store.Event{At: s.Now(), Action: store.PolicyLoaded, Outcome: store.OK, Detail: detail})
	})
	if errors.Is(err, store.ErrExists) {
		return Loaded{}, ErrOvertaken
	} else if err != nil {
		return Loaded{}, err
	}
	s.parsing.Lock()
	defer s.parsing.Unlock()
	s.cached.Store(&reading{next, s.Now()})
	return next, nil
}
