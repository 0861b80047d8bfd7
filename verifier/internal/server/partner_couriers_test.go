package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/crewjam/saml"
	"github.com/google/uuid"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/openid"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/samlidp"
	"example.com/keybridge/verifier/internal/store"
)

func TestAMessageToAPartnerCountsOnlyIfItWasUnderstood(t *testing.T) {
	f := newFirm(t, "")
	gone, service := f.holder(), f.federationWith(func() {})
	f.ok(f.in.Life.SuspendUser(f.Context(), life.Operator, gone.ID))
	// Nothing is queued for this server: sends hands each courier's requests to the test.
	unused := f.listener(nil).URL
	sends := func(courier outbox.Courier, partnerID, username string, answer func(outbox.Request) (string, error)) (sent []string, err error) {
		err = courier(f.Context(), func(_ context.Context, r outbox.Request) ([]byte, error) {
			sent = append(sent, r.Method+" "+strings.TrimPrefix(r.URL, unused))
			body, err := answer(r)
			return []byte(body), err
		}, partnerID, fmt.Appendf(nil, `{"userId": %q, "username": %q}`, gone.ID, username))
		return sent, err
	}
	always := func(body string) func(outbox.Request) (string, error) {
		return func(outbox.Request) (string, error) { return body, nil }
	}
	toOIDC, toSAML := (&openid.Provider{Service: service}).SendLogout, (&samlidp.Provider{Service: service}).SendLogout

	f.subtest("a SAML logout", func(f firm) {
		f.registers("payroll", partner.SAML, "metadata", metadata(nil, `<SingleLogoutService Binding="`+saml.SOAPBinding+`" Location="`+unused+`"/>`))
		const good = `<Envelope><Body><LogoutResponse><Status><StatusCode Value="ok"/></Status></LogoutResponse></Body></Envelope>`
		for body, counts := range map[string]bool{good: true, "<!DOCTYPE a>" + good: false, "<html>Sign in</html>": false} {
			if _, err := sends(toSAML, f.partner("payroll").ID, "", always(body)); (err == nil) != counts {
				f.Errorf("%s: %v", body, err)
			}
		}
	})
	f.subtest("nothing goes to a partner that has left or stopped listening", func(f firm) {
		f.registers("deaf-saml", partner.SAML, "metadata", strings.ReplaceAll(metadata(nil, ""), "payroll.", "deaf."))
		f.registers("deaf-oidc", partner.OIDC)
		f.registers("removed", partner.OIDC, "backchannel-logout-uri", unused)
		f.ok(f.in.Partners.Remove(f.Context(), "", f.partner("removed")))
		for id, courier := range map[string]outbox.Courier{
			f.partner("deaf-saml").ID: toSAML, f.partner("deaf-oidc").ID: toOIDC, f.partner("removed").ID: toOIDC, uuid.NewString(): service.SendLeaver,
		} {
			if sent, err := sends(courier, id, "", always("")); !errors.Is(err, outbox.ErrUnwanted) || sent != nil {
				f.Errorf("sent %v: %v", sent, err)
			}
		}
	})
	f.subtest("a leaver", func(f firm) {
		f.registers("wiki", partner.OIDC, "leavers-scim", unused)
		id := f.partner("wiki").ID
		for _, body := range []string{"<html>Sign in</html>", "{}", `{"totalResults": 1, "Resources": {}}`} {
			if _, err := sends(service.SendLeaver, id, "staff-1", always(body)); !errors.Is(err, outbox.Failure("the answer is not a SCIM list")) {
				f.Errorf("%s: %v", body, err)
			}
		}
		sent, err := sends(service.SendLeaver, id, "staff-1", func(r outbox.Request) (string, error) {
			if strings.Contains(r.URL, "externalId") {
				return "", outbox.Status(http.StatusBadRequest)
			} else if strings.Contains(r.URL, "staff-1") {
				return `{"totalResults": 1, "Resources": [{"id": "..", "userName": "staff-1"}]}`, nil
			}
			return `{"totalResults": 0}`, nil
		})
		if err != nil || sent[len(sent)-1] != "PATCH /Users/%2E%2E" {
			f.Errorf("by name alone: %v, %v", sent, err)
		}
		if _, err := sends(service.SendLeaver, id, "staff-1", func(outbox.Request) (string, error) { return "", outbox.Status(http.StatusBadRequest) }); err == nil {
			f.Error("a server that takes no filter counts as told")
		}
		f.saves(f.partner("wiki"), "leavers-scim", "")
	})
	f.subtest("a leaver goes by the name that the partner last saw", func(f firm) {
		h, soo := f.holder(), f.listener(nil)
		f.visitor().signsIn(h, protocol.AAL1).app("mail", "leavers-soo", soo.URL).code()
		f.ok(f.in.Life.Correct(f.Context(), life.Operator, h.ID, protocol.UserRequest{Username: "renamed"}))
		f.asks("", h.path("suspend")).is(store.OK)
		if heard := f.delivered(soo); len(heard) != 1 || !strings.Contains(heard[0], "/user/"+h.Username) {
			f.Error(heard)
		}
	})
}
