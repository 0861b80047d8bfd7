package federation

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// A Visitor is the person who brought a request.
type Visitor struct {
	// Session is zero if they have none.
	Session session.Session
	Context protocol.Context
	// GivesUp and Confirms are what they have just clicked.
	GivesUp, Confirms bool
}

// A Step is what happens next. One of Reply, SignIn and Confirm is set.
type Step struct {
	Partner *partner.Partner
	Reply   *Reply
	// SignIn is the level at which the person must sign in, or do so again.
	SignIn  protocol.AAL
	Confirm bool
	// Card says that only a card will do for SignIn.
	Card bool
}

var actions = map[partner.Kind]store.Action{partner.OIDC: store.OIDCAuthorize, partner.SAML: store.SAMLSignIn}

// A verdict is what a request and a visitor come to.
type verdict struct {
	failure Failure
	signIn  protocol.AAL
	context Context
	who     Identity
}

// Answer takes a request one step on.
func (s *Service) Answer(ctx context.Context, words Protocol, r Request, v Visitor) (step Step, err error) {
	if step.Partner, err = s.Partners.Find(ctx, s.Store, store.PartnerID, r.PartnerID, r.Kind); err != nil {
		return step, s.Refused(ctx, actions[r.Kind], nil, err)
	} else if err := words.Recheck(ctx, step.Partner, r); err != nil {
		return step, err
	}
	found, err := s.judge(ctx, step.Partner, r, v)
	if err != nil {
		return step, err
	}
	confirm := found.signIn == "" && r.Confirm && !v.Confirms
	var reply Reply
	switch failure := cmp.Or(found.failure, interrupted(r, v, found.signIn, confirm)); {
	case failure != "":
		if err := s.Audit(ctx, actions[r.Kind], protocol.Code(failure), r.PartnerID, v.Session.UserID, ""); err != nil {
			return step, err
		}
		reply, err = words.Refuse(ctx, step.Partner, r, failure)
	case found.signIn != "" || confirm:
		step.SignIn, step.Confirm = found.signIn, confirm
		step.Card = r.Accepts != nil && !slices.ContainsFunc(r.Accepts, func(c Context) bool { return !c.Card })
		return step, nil
	default:
		var g *Grant
		if g, err = s.admit(ctx, step.Partner, r, v, found); err == nil {
			found.who.Proof = g.Proof
			reply, err = words.Succeed(ctx, step.Partner, r, g, found.who)
		}
	}
	step.Reply = &reply
	return step, err
}

// interrupted says why no page will be shown, if one is needed or the person has left it.
func interrupted(r Request, v Visitor, signIn protocol.AAL, confirm bool) Failure {
	switch {
	case v.GivesUp && v.Session.ID != "" && signIn > v.Session.AAL:
		return LevelUnmet
	case v.GivesUp:
		return Denied
	case r.Passive && signIn != "":
		return LoginRequired
	case r.Passive && confirm:
		return InteractionRequired
	}
	return ""
}

// judge is the one place that decides whether a session is good for a partner.
func (s *Service) judge(ctx context.Context, p *partner.Partner, r Request, v Visitor) (found verdict, err error) {
	live := v.Session
	met, lowest, ok := r.met(live)
	needs := max(lowest, p.AAL())
	switch {
	case r.Failure != "":
		return verdict{failure: r.Failure}, nil
	case live.ID == "":
		return verdict{signIn: needs}, nil
	}
	if found.who, err = s.Identify(ctx, p, live, v.Context); errors.Is(err, ErrNotPermitted) {
		return verdict{failure: Denied}, nil
	} else if err != nil {
		return found, err
	}
	switch needs = max(needs, found.who.Needs); {
	case !r.names(found.who):
		return verdict{failure: LoginRequired}, nil
	case live.AAL < needs:
		return s.stepUp(ctx, live, needs)
	case !ok && !live.BeganAt.Before(r.At): // they were asked for a card, and used something else
		return verdict{failure: LevelUnmet}, nil
	case !ok, !r.fresh(live.BeganAt, s.Now()):
		return verdict{signIn: needs}, nil
	case r.NameFormat == EmailFormat && found.who.Email == "":
		return verdict{failure: NameFormatUnmet}, nil
	}
	found.context = met
	return found, nil
}

// stepUp asks for a level only of someone who could reach it.
func (s *Service) stepUp(ctx context.Context, live session.Session, to protocol.AAL) (verdict, error) {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return verdict{}, err
	}
	user, err := s.Life.Users.ByID(ctx, live.UserID)
	if err != nil {
		return verdict{}, err
	}
	level, err := life.AccountLevel(ctx, s.Store, rules, user)
	if err != nil {
		return verdict{}, err
	}
	ceiling, err := life.Ceiling(ctx, s.Store, rules, user.ID)
	if err != nil {
		return verdict{}, err
	}
	if level = min(level, ceiling); rules.EmailIsFactor && user.Email != "" && live.Has(protocol.MethodPassword) {
		level = max(level, protocol.AAL2)
	}
	if vouched, ok := live.Vouched(); ok {
		provider, err := s.Partners.Find(ctx, s.Store, store.PartnerID, vouched.ID, partner.Upstream)
		if err != nil {
			return verdict{}, err
		}
		level = max(level, provider.AAL())
	}
	if level < to {
		return verdict{failure: LevelUnmet}, nil
	}
	return verdict{signIn: to}, nil
}
