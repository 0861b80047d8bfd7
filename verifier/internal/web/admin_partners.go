package web

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

func (s *Site) partnersPage(v *visit) error {
	all, err := s.Federation.Partners.All(v.ctx, s.Store)
	if err != nil {
		return err
	}
	health, err := s.Federation.Examine(v.ctx)
	if err != nil {
		return err
	}
	return v.render(page{Template: "admin-partners", Title: "Partners", Wide: true, Data: map[string]any{
		"Partners": all, "Health": health, "Kinds": partner.Kinds, "Origin": s.Federation.Origin,
	}})
}

// partnerOf returns the partner that the address names, or for a kind a new one.
func (s *Site) partnerOf(v *visit) (*partner.Partner, error) {
	if kind := partner.Kind(v.r.PathValue("kind")); slices.Contains(partner.Kinds, kind) {
		return partner.New(strings.TrimSpace(v.field("name")), kind), nil
	}
	return s.Federation.Partners.Named(v.ctx, v.r.PathValue("name"))
}

type partnerInput struct {
	partner.Field
	Value string
}

// showPartner shows what was typed if there is a refusal, so that nothing is lost.
func (s *Site) showPartner(v *visit, p *partner.Partner, secret string, refused *protocol.Problem) error {
	var inputs []partnerInput
	for _, f := range partner.FieldsOf(p.Kind) {
		input := partnerInput{f, strings.Join(f.Values(p), "\n")}
		if refused != nil && f.Form != partner.Secret && v.field("do") == "save" {
			input.Value = v.field(f.Name)
		}
		inputs = append(inputs, input)
	}
	shown := page{Template: "admin-partner", Title: "Partner", Wide: true}
	data := map[string]any{"Partner": p, "Inputs": inputs, "Secret": secret, "Setup": s.Federation.Setup(p), "Certificates": p.Certificates()}
	if refused != nil {
		shown.Status, data["Refusal"] = http.StatusUnprocessableEntity, word(refused)
	}
	shown.Data = data
	return v.render(shown)
}

func (s *Site) partnerPage(v *visit) error {
	p, err := s.partnerOf(v)
	if err != nil {
		return err
	}
	return s.showPartner(v, p, "", nil)
}

// mayChangePartner takes a fresh sign-in at the level that the partner could be made to
// receive or claim. A provider, a directory and a client that exchanges tokens can act elsewhere, so those take AAL3.
func (s *Site) mayChangePartner(v *visit, p *partner.Partner) error {
	level := p.AAL()
	if p.Kind == partner.Upstream || p.Kind == partner.Directory || len(p.ExchangeFor) > 0 {
		level = protocol.AAL3
	}
	if v.session.AAL < level {
		return refusal(protocol.CodeStepUpRequired, "Changing this partner takes a sign-in at "+string(level)+".", "Use a stronger key, or the `partners` commands on the server.")
	}
	return s.Life.MayReshape(v.ctx, v.actor(), v.user.ID, store.PartnerSaved)
}

func (s *Site) changePartner(v *visit) error {
	p, err := s.partnerOf(v)
	if err != nil {
		return err
	}
	var secret string
	if err = s.mayChangePartner(v, p); err == nil {
		secret, err = s.applyToPartner(v, p)
	}
	if problem, refused := asProblem(err); refused || secret != "" && err == nil {
		if refused {
			secret = ""
		}
		return s.showPartner(v, p, secret, problem)
	} else if err != nil {
		return err
	}
	return v.done("/admin/partners/"+p.Name, "The partner is saved.")
}

func (s *Site) applyToPartner(v *visit, p *partner.Partner) (secret string, err error) {
	partners := s.Federation.Partners
	if v.field("revision") != strconv.Itoa(p.Revision) {
		return "", refusal(protocol.CodeWrongState, "The partner was changed by someone else meanwhile.", "Look at it again in another tab before you save.")
	}
	switch action := v.field("do"); {
	case action == "save":
		for _, f := range partner.FieldsOf(p.Kind) {
			values := []string{v.field(f.Name)}
			if f.Form == partner.Many {
				values = strings.Split(values[0], "\n")
			}
			if f.Form != partner.Secret || values[0] != "" {
				err = cmp.Or(err, f.Set(p, values...))
			}
		}
		if err := cmp.Or(err, s.mayChangePartner(v, p)); err != nil { // as it will be, too
			return "", err
		}
		return partners.Save(v.ctx, byStaff(v), p)
	case p.Revision == 0 || v.field("sure") == "":
		return "", errUnconfirmed
	case action == "secret":
		return partners.RenewSecret(v.ctx, byStaff(v), p)
	case action == "remove":
		return "", partners.Remove(v.ctx, byStaff(v), p)
	case action == "restore":
		return "", partners.Restore(v.ctx, byStaff(v), p)
	}
	return "", errBadForm
}
