// Package decision answers whether a user's action may go ahead, and carries one
// that may not through its step-up or review. Package policy makes the demand.
//
//	hold ── approved ──► step_up ── confirmed ──► allow
//	  └── rejected, expired ──┴── failed, expired ──► declined
package decision

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/factor"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/policy"
	"example.com/keybridge/verifier/internal/store"
)

const (
	recordField = "decisions.record"
	stepUpTime  = 10 * time.Minute
	// reviewTime is for the reviewer, and again for a step-up that follows the review.
	reviewTime = 7 * 24 * time.Hour
	// maxUnsettled keeps one account from burying the review queue, or its owner's mailbox.
	maxUnsettled = 20
)

var errUnknown = &protocol.Problem{
	Code: protocol.CodeNotFound, Detail: "There is no such decision for this client and user.", Hint: "One that was allowed at once is not kept. Ask for a new one.",
}

// Service makes and keeps decisions.
type Service struct {
	Store      *store.Store
	Life       *life.Service
	Policies   *policy.Service
	History    *history.Service
	Ceremonies *ceremony.Service
	Factors    *factor.Service
	// Scorer calls the outside score service.
	Scorer *http.Client
	Log    *slog.Logger
	Now    func() time.Time
}

// record is the sealed part of a decision.
type record struct {
	Client    string            `json:"client"`
	Action    string            `json:"action"`
	Facts     json.RawMessage   `json:"facts"`
	Statement string            `json:"statement"`
	Reasons   []protocol.Reason `json:"reasons"`
	Demand    policy.Demand     `json:"demand"`
	Place     history.Place     `json:"place"`
	Cause     protocol.Code     `json:"cause,omitempty"`
	// Ceremony is the one key ceremony that can confirm it.
	Ceremony   string `json:"ceremony,omitempty"`
	WrongCodes int    `json:"wrongCodes,omitempty"`
}

type decision struct {
	store.Decision
	record
}

func (d *decision) open() bool { return d.Outcome == protocol.StepUp || d.Outcome == protocol.Hold }

func (d *decision) public() protocol.Decision {
	p := protocol.Decision{
		ID: d.ID, UserID: d.UserID, Action: d.Action, Facts: d.Facts, Statement: d.Statement, Outcome: d.Outcome,
		Reasons: d.Reasons, Level: d.Demand.Level, Key: d.Demand.Key, Cause: d.Cause, CreatedAt: d.CreatedAt,
	}
	if d.open() {
		p.ExpiresAt = d.DueAt
	}
	return p
}

// Decide applies the policy to an action. The answer is audited before it is given.
func (s *Service) Decide(ctx context.Context, client store.Client, r protocol.DecisionRequest) (none protocol.Decision, err error) {
	current, err := s.Policies.Current(ctx)
	if err != nil {
		return none, err
	}
	d, err := s.judge(ctx, client, current.Policy, r)
	if err != nil {
		return none, err
	}
	detail := fmt.Sprintf("action=%s outcome=%s policy=%d", d.Action, d.Outcome, current.Revision)
	for _, reason := range d.Reasons {
		detail += " rule=" + reason.Rule
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		if d.open() {
			if err := s.add(ctx, tx, d); err != nil {
				return err
			}
		}
		return s.audit(ctx, tx, d, store.OK, detail)
	})
	return d.public(), err
}

func (s *Service) judge(ctx context.Context, client store.Client, p *policy.Policy, r protocol.DecisionRequest) (*decision, error) {
	live, err := s.Life.Sessions.Resume(ctx, client.ID, r.Session)
	if err != nil {
		return nil, err
	}
	action, err := p.Action(client.Name, r.Action)
	if err != nil {
		return nil, err
	}
	facts, err := action.Facts(r.Facts)
	if err != nil {
		return nil, err
	}
	d := &decision{
		store.Decision{ID: uuid.NewString(), ClientID: client.ID, UserID: live.UserID, CreatedAt: s.Now()},
		record{Client: client.Name, Action: action.Name, Facts: r.Facts, Statement: cmp.Or(r.Statement, "Confirm: "+action.Name)},
	}
	if len(d.Facts) == 0 {
		d.Facts = json.RawMessage("{}")
	}
	if err := (protocol.Transaction{Statement: d.Statement}).CheckStatement(); err != nil {
		return nil, err
	}
	if d.Place, err = history.PlaceOf(r.Context); err != nil {
		return nil, err
	}
	user, err := s.Life.Users.ByID(ctx, live.UserID)
	if err != nil {
		return nil, err
	}
	in, err := s.History.Observe(ctx, client.ID, user, live, r.Context)
	if err != nil {
		return nil, err
	}
	// A factor that passes no step-up must not spare one either.
	if in.CoolingOff {
		in.Level, in.Methods = protocol.AAL1, []string{"pwd"}
	}
	if action.UsesScore {
		in.Score = s.score(ctx, d)
	}
	verdict := action.Decide(in, facts)
	d.Demand, d.Reasons = verdict.Demand, verdict.Reasons
	s.move(d, verdict.Outcome())
	return d, nil
}

// move sets an outcome, with what follows from it.
func (s *Service) move(d *decision, to protocol.Outcome) {
	wait := store.DecisionKeepTime
	if to == protocol.StepUp && !d.Demand.Hold {
		wait = stepUpTime
	} else if to == protocol.StepUp || to == protocol.Hold {
		wait = reviewTime
	}
	d.Outcome, d.DueAt, d.Queued = to, s.Now().Add(wait), to == protocol.Hold || to == protocol.Declined
}

func (s *Service) add(ctx context.Context, tx *store.Tx, d *decision) error {
	if _, err := s.Life.LockActive(ctx, tx, d.UserID); err != nil {
		return err
	}
	clients, err := tx.UnsettledDecisions(ctx, d.UserID, s.Now().Add(-24*time.Hour))
	if own := slices.DeleteFunc(clients, func(id string) bool { return id != d.ClientID }); err != nil || len(own) >= maxUnsettled {
		return cmp.Or(err, error(&protocol.Problem{
			Code: protocol.CodeThrottled, Detail: "The user has too many transactions open, or declined today.", Hint: "Finish some, or wait for their review.",
		}))
	}
	return s.save(ctx, tx, d)
}

func (s *Service) save(ctx context.Context, tx *store.Tx, d *decision) (err error) {
	if d.Sealed, err = s.Life.Ring.SealJSON(recordField, d.ID, d.record); err != nil {
		return err
	}
	return tx.PutDecision(ctx, d.Decision)
}

// unseal takes the result of a query.
func (s *Service) unseal(row store.Decision, err error) (*decision, error) {
	if errors.Is(err, store.ErrNotFound) {
		return nil, errUnknown
	} else if err != nil {
		return nil, err
	}
	d := &decision{Decision: row}
	return d, s.Life.Ring.OpenJSON(recordField, d.ID, d.Sealed, &d.record)
}

func (s *Service) find(ctx context.Context, id string) (*decision, error) {
	if uuid.Validate(id) != nil {
		return nil, errUnknown
	}
	return s.unseal(s.Store.Decision(ctx, id))
}

// reload takes the user's lock, which guards their decisions, and reads d again.
func (s *Service) reload(ctx context.Context, tx *store.Tx, d *decision) (protocol.User, error) {
	user, err := s.Life.Users.Lock(ctx, tx, d.UserID)
	if err != nil {
		return user, err
	}
	latest, err := s.unseal(tx.Decision(ctx, d.ID))
	if err == nil {
		*d = *latest
	}
	return user, err
}

func (s *Service) audit(ctx context.Context, tx *store.Tx, d *decision, outcome protocol.Code, detail string) error {
	return tx.Audit(ctx, store.Event{
		At: s.Now(), Action: store.Decided, Outcome: outcome, ClientID: d.ClientID, UserID: d.UserID, CeremonyID: d.Ceremony, Detail: "decision=" + d.ID + " " + detail,
	})
}

// Get returns a decision to the client that asked for it.
func (s *Service) Get(ctx context.Context, client store.Client, id string) (none protocol.Decision, err error) {
	d, err := s.find(ctx, id)
	if err != nil || d.ClientID != client.ID {
		return none, cmp.Or(err, error(errUnknown))
	}
	if s.overdue(d) {
		err = s.expire(ctx, d)
	}
	return d.public(), err
}

// Of returns the decisions that are kept about a user.
func (s *Service) Of(ctx context.Context, userID string) (all []protocol.Decision, err error) {
	rows, err := s.Store.DecisionsOf(ctx, userID)
	for _, row := range rows {
		d, err := s.unseal(row, nil)
		if err != nil {
			return nil, err
		}
		all = append(all, d.public())
	}
	return all, err
}
