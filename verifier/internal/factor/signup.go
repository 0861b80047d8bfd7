package factor

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/history"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/slip"
	"example.com/keybridge/verifier/internal/store"
)

const (
	signUpPurpose = "sign-up"
	mailedPurpose = "sign-up-mail"
)

// applicant is a sign-up that awaits its code. Until then no account exists, and no name is held.
type applicant struct {
	User      protocol.UserRequest `json:"user"`
	Password  secret               `json:"password"`
	Code      string               `json:"code"`
	TriesLeft int                  `json:"triesLeft"`
	Until     time.Time            `json:"until"`
}

func (s *Service) signUpRules(ctx context.Context) (*settings.Values, error) {
	rules, err := s.Life.Settings.Current(ctx)
	if err == nil && !rules.SignUp {
		err = refusal(protocol.CodeForbidden, "People cannot sign up here by themselves.", "Ask an administrator for an account.")
	}
	return rules, err
}

// BeginSignUp emails a code to a new customer who has passed the bot check.
func (s *Service) BeginSignUp(ctx context.Context, client store.Client, r protocol.SignUpRequest) (none protocol.SignUp, err error) {
	rules, err := s.signUpRules(ctx)
	if err != nil {
		return none, err
	}
	// First, since all that follows costs work or tells whether a name is taken.
	if err := s.spendPuzzle(ctx, r.BotCheck); err != nil {
		return none, err
	}
	user, mailbox, err := s.newcomer(ctx, r.UserRequest)
	if err != nil {
		return none, err
	}
	a := applicant{User: r.UserRequest, TriesLeft: codeTries, Until: s.Now().Add(CodeLifetime)}
	if a.Password, err = s.successor(ctx, rules, user, held{}, r.Password, 0); err != nil {
		return none, err
	}
	if a.Code, err = newCode(); err != nil {
		return none, err
	}
	pending := slip.NewSecret()
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		if err := s.throttleMail(ctx, tx, mailbox); err != nil {
			return err
		}
		if err := s.Slips.Put(ctx, tx, signUpPurpose, client.ID+pending, a, a.Until); err != nil {
			return err
		}
		return s.deliver(ctx, tx, envelope{purpose: firstKey, to: user.Email}, a.Code)
	})
	return protocol.SignUp{Pending: pending, ExpiresAt: a.Until}, err
}

// newcomer checks the names of an account that is asked for, and returns its address's index too.
func (s *Service) newcomer(ctx context.Context, r protocol.UserRequest) (user protocol.User, mailbox []byte, err error) {
	users := s.Life.Users
	row, err := users.Draft(r)
	if err != nil {
		return user, nil, err
	}
	// By index, so that case and width make no difference.
	if asAddress, _ := users.Draft(protocol.UserRequest{Username: r.Email}); row.EmailIndex == nil || bytes.Equal(asAddress.UsernameIndex, row.UsernameIndex) {
		return user, nil, refusal(protocol.CodeBadRequest, "An account takes an email address, and a username that is not that address.", "Give both.")
	}
	if _, err := users.ByUsername(ctx, r.Username); err == nil {
		return user, nil, refusal(protocol.CodeUserExists, "That username is taken.", "Choose another.")
	} else if protocol.CodeOf(err) != protocol.CodeUserUnknown {
		return user, nil, err
	}
	user, err = users.Open(row)
	return user, row.EmailIndex, err
}

// throttleMail keeps sign-ups from flooding someone else's mailbox.
func (s *Service) throttleMail(ctx context.Context, tx *store.Tx, mailbox []byte) error {
	for slot := range sendsPerHour {
		if err := s.Slips.Put(ctx, tx, mailedPurpose, fmt.Sprintf("%d %x", slot, mailbox), true, s.Now().Add(time.Hour)); !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	return errThrottled
}

// FinishSignUp makes the account if the code is right, and signs its owner in.
func (s *Service) FinishSignUp(ctx context.Context, client store.Client, r protocol.SignUpCode) (none protocol.FactorResult, err error) {
	if _, err := s.signUpRules(ctx); err != nil {
		return none, err
	}
	in, err := s.start(ctx, client, ofPassword, protocol.MethodPassword, "")
	if err != nil {
		return none, err
	}
	place, err := history.PlaceOf(r.Context)
	if err != nil {
		return none, err
	}
	return in.finish(s.Store.Decide(ctx, func(tx *store.Tx) error {
		var a applicant
		if err := s.Slips.Take(ctx, tx, signUpPurpose, client.ID+r.Pending, &a); errors.Is(err, store.ErrNotFound) {
			return errCodeWrong
		} else if err != nil {
			return err
		}
		if subtle.ConstantTimeCompare([]byte(a.Code), []byte(typed(r.Code))) == 1 {
			return s.welcome(ctx, tx, in, a, place)
		}
		if a.TriesLeft--; a.TriesLeft > 0 {
			if err := s.Slips.Put(ctx, tx, signUpPurpose, client.ID+r.Pending, a, a.Until); err != nil {
				return err
			}
		}
		if err := s.audit(ctx, tx, &in.attempt, store.SignUp, protocol.CodeCodeWrong); err != nil {
			return err
		}
		return errCodeWrong
	}))
}

func (s *Service) welcome(ctx context.Context, tx *store.Tx, in *signIn, a applicant, place history.Place) (err error) {
	if in.user, err = s.Life.Users.Add(ctx, tx, a.User, store.Event{ClientID: in.client.ID, Detail: "by=sign-up"}); err != nil {
		return err
	}
	in.factor = held{store.Factor{ID: uuid.NewString(), UserID: in.user.ID, Method: protocol.MethodPassword}, a.Password}
	row, err := s.row(in.factor)
	if err != nil {
		return err
	}
	err = s.Life.Issue(ctx, tx, in.rules, in.user.ID, protocol.MethodPassword, life.Grant{By: life.Actor{ClientID: in.client.ID}}, func() (string, error) {
		return row.ID, tx.AddFactor(ctx, row, s.Now())
	})
	if err := errors.Join(err, tx.NoteEmailVerified(ctx, in.user.ID), tx.NoteSelfNamed(ctx, in.user.ID, s.Now(), true), s.audit(ctx, tx, &in.attempt, store.SignUp, store.OK)); err != nil {
		return err
	}
	if in.rules.EmailIsFactor {
		in.second = &session.Factor{Method: protocol.MethodEmail, At: s.Now()}
	}
	return s.beginProven(ctx, tx, in, proven{At: s.Now(), Place: place, Check: session.Check{Method: protocol.MethodEmail, At: s.Now()}})
}
