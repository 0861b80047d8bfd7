package federation

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
)

// EmailFormat is the SAML name format that takes an address.
const EmailFormat = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"

// ErrNotPermitted refuses a user whom no level would give the partner's permission.
var ErrNotPermitted = &protocol.Problem{Code: protocol.CodeForbidden, Detail: "The user may not use this partner.", Hint: "Give them a role with its permission."}

// Proof is how a user signed in. A grant keeps the one that it began with.
type Proof struct {
	Level protocol.AAL `json:"level"`
	// Context is the partner's own name for the level, if it asked by one.
	Context string    `json:"context,omitempty"`
	Methods []string  `json:"methods"`
	Source  string    `json:"source"`
	At      time.Time `json:"at"`
}

func (s *Service) proofOf(live session.Session, context string) Proof {
	p := Proof{Level: live.AAL, Context: context, Methods: live.Public().AMR, Source: s.Name, At: live.BeganAt}
	if p.Level < protocol.AAL2 { // a lowered session; applications gate on this word
		p.Methods = slices.DeleteFunc(slices.Clone(p.Methods), func(method string) bool { return method == "mfa" })
	}
	if f, ok := live.Vouched(); ok {
		p.Source = f.Upstream.Source
	}
	return p
}

// mfaType is the strongest second factor, or ID Federation's "000" for none.
func (p Proof) mfaType() string {
	if p.Level < protocol.AAL2 {
		return "000"
	}
	for _, method := range []string{"sc", "hwk", "swk", "otp", "sms"} {
		if slices.Contains(p.Methods, method) {
			return method
		}
	}
	return "mfa"
}

// Identity is what one partner may know of a user.
type Identity struct {
	UserID, Organisation  string
	Email, Name, Username string
	EmailVerified         bool
	Access                protocol.Access
	// Needs is the level that the partner's permission takes, if the session is below it.
	Needs protocol.AAL
	Proof
}

// Identify applies a partner's permission, and leaves out what is not released to it.
func (s *Service) Identify(ctx context.Context, p *partner.Partner, live session.Session, where protocol.Context) (who Identity, err error) {
	user, err := s.Life.Users.ByID(ctx, live.UserID)
	if err != nil || user.State != protocol.UserActive {
		return who, cmp.Or(err, error(ErrNotPermitted))
	}
	if p.Resource != "" {
		asked := protocol.AccessRequest{Resource: p.Resource, Permission: p.Permission, Context: where}
		who.Access, err = s.Roles.CheckSession(ctx, store.Client{ID: p.ID, Name: p.Name}, live, asked)
		if who.Needs = who.Access.Needs; protocol.CodeOf(err) != "" || err == nil && !who.Access.Allowed && who.Needs == "" {
			return who, ErrNotPermitted
		} else if err != nil {
			return who, err
		}
	}
	past, err := s.Store.History(ctx, user.ID)
	if err != nil {
		return who, err
	}
	maker, err := s.makerOf(ctx, user.ID)
	if err != nil {
		return who, err
	}
	who.release(p, user, past, maker)
	who.Organisation, err = s.organisationOf(ctx, past, maker)
	return who, err
}

func (who *Identity) release(p *partner.Partner, user protocol.User, past store.History, maker *partner.Partner) {
	who.UserID = user.ID
	// Applications match accounts by address, so one that its owner or a partner merely claims is withheld.
	believed := past.SelfNamedAt.IsZero() && (maker == nil && !past.Maker.Valid || maker != nil && maker.BelievedAbout(user.Email))
	if p.Receives("email") && (past.EmailVerified || believed) {
		who.Email, who.EmailVerified = user.Email, past.EmailVerified
	}
	if p.Receives("name") {
		who.Name = user.Name
	}
	if p.Receives("username") {
		who.Username = user.Username
	}
}

// Vouched reports whether an upstream provider signs a user in, did so, or could through its directory.
func (s *Service) Vouched(ctx context.Context, tx *store.Tx, userID string) (bool, error) {
	if past, err := tx.History(ctx, userID); err != nil || past.Vouched {
		return past.Vouched, err
	}
	links, err := s.Partners.Links(ctx, tx, userID)
	made := slices.IndexFunc(links, func(l partner.Link) bool { return l.Created })
	if made < 0 {
		return false, err
	}
	all, err := s.Partners.All(ctx, tx)
	maker := slices.IndexFunc(all, func(p *partner.Partner) bool { return p.ID == links[made].PartnerID })
	return maker >= 0 && slices.ContainsFunc(all, func(p *partner.Partner) bool { return p.UsersFrom == all[maker].Name }), err
}

// makerOf returns the partner that made an account, or nil.
func (s *Service) makerOf(ctx context.Context, userID string) (maker *partner.Partner, err error) {
	links, err := s.Partners.Links(ctx, s.Store, userID)
	if at := slices.IndexFunc(links, func(l partner.Link) bool { return l.Created }); at >= 0 {
		maker, err = s.Partners.ByID(ctx, links[at].PartnerID)
	}
	return maker, err
}

// organisationOf returns that of an account's maker, or else the operator's.
func (s *Service) organisationOf(ctx context.Context, past store.History, maker *partner.Partner) (string, error) {
	theirs := past.Maker.String
	if maker != nil {
		theirs = maker.UsersOrganisation()
	}
	if theirs != "" {
		return theirs, nil
	}
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil {
		return "", err
	}
	origin, err := url.Parse(s.Origin)
	if err != nil {
		return "", err
	}
	return cmp.Or(rules.Organisation, origin.Hostname()), nil
}

// Claims returns an identity by the names that both protocols use. Each value is a
// string or a list of them. Names that no framework defines are URLs.
func (s *Service) Claims(who Identity) map[string]any {
	claims := map[string]any{
		"guid": who.UserID, "org": who.Organisation, "acr": cmp.Or(who.Context, string(who.Level)), "amr": who.Methods,
		"assurancelevel": string(who.Level), "mfatype": who.mfaType(), "mfasource": who.Source,
	}
	for name, value := range map[string]string{"email": who.Email, "name": who.Name, "preferred_username": who.Username} {
		if value != "" {
			claims[name] = value
		}
	}
	for name, values := range map[string][]string{"roles": who.Access.Roles, "entities": who.Access.Entities} {
		if len(values) > 0 {
			claims[s.Origin+"/claims/"+name] = values
		}
	}
	for name, value := range who.Access.Attributes {
		claims[s.Origin+"/claims/attributes/"+name] = value
	}
	return claims
}
