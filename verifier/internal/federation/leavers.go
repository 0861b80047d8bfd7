package federation

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/outbox"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
)

const (
	// leaverPatience is long, since an account left open at a partner stays a danger.
	leaverPatience = 90 * 24 * time.Hour
	scimType       = "application/scim+json"
)

// A leaver is queued with the name that the partner knows, which closing the account erases.
type leaver struct {
	UserID   string `json:"userId"`
	Username string `json:"username"`
}

// givenName is a username that its owner did not choose, or "". Anyone could take
// the name of someone at a partner, and then leave.
func givenName(ctx context.Context, tx *store.Tx, user protocol.User) (string, error) {
	past, err := tx.History(ctx, user.ID)
	if err != nil || past.ChoseUsername {
		return "", err
	}
	return user.Username, nil
}

// NoteName keeps the name under which a partner will hear that a user left.
// released is the username that the partner is being sent, or "". It needs the user's lock.
func (s *Service) NoteName(ctx context.Context, tx *store.Tx, p *partner.Partner, userID, released string) error {
	name := released
	if name == "" {
		user, err := s.Life.Users.Lock(ctx, tx, userID)
		if err != nil {
			return err
		}
		if name, err = givenName(ctx, tx, user); name == "" {
			return err
		}
	}
	return s.Partners.PutLink(ctx, tx, p, partner.Link{External: store.External{UserID: userID}, Name: name})
}

// UserLeft queues a message to every partner that wants to hear of leavers. A removed one's waits for its return.
func (s *Service) UserLeft(ctx context.Context, tx *store.Tx, user protocol.User) error {
	partners, err := s.Partners.All(ctx, tx)
	if partners = slices.DeleteFunc(partners, func(p *partner.Partner) bool { return p.LeaversSCIM+p.LeaversSOO == "" }); len(partners) == 0 {
		return err
	}
	links, err := s.Partners.Links(ctx, tx, user.ID)
	if err != nil {
		return err
	}
	given, err := givenName(ctx, tx, user)
	if err != nil {
		return err
	}
	for _, p := range partners {
		l := leaver{user.ID, cmp.Or(given, user.ID)}
		if at := slices.IndexFunc(links, func(l partner.Link) bool { return l.PartnerID == p.ID }); at >= 0 {
			l.Username = links[at].Name
		}
		if err := s.Life.Outbox.Queue(ctx, tx, LeaverChannel, p.ID, l, leaverPatience); err != nil {
			return err
		}
	}
	return nil
}

// SendLeaver is the courier of [LeaverChannel].
func (s *Service) SendLeaver(ctx context.Context, post outbox.Post, partnerID string, body []byte) error {
	var l leaver
	p, err := s.Partners.ByID(ctx, partnerID)
	if errors.Is(err, partner.ErrUnknown) {
		return outbox.ErrUnwanted
	} else if err == nil {
		err = json.Unmarshal(body, &l)
	}
	if err != nil {
		return err
	}
	switch user, err := s.Life.Users.ByID(ctx, l.UserID); {
	case err != nil:
		return err
	case user.State == protocol.UserActive, p.LeaversSCIM+p.LeaversSOO == "":
		return outbox.ErrUnwanted // reinstated before the partner heard
	case !p.Active():
		return outbox.Failure("the partner is removed")
	}
	call := func(method, address, media string, body any) ([]byte, error) {
		request := outbox.Request{Method: method, URL: address, MediaType: media, Token: p.LeaversToken}
		if body != nil {
			request.Body, _ = json.Marshal(body) // our own plain types
		}
		return post(ctx, request)
	}
	outcome := store.OK
	if p.LeaversSOO != "" {
		_, err = call(http.MethodPost, strings.TrimSuffix(p.LeaversSOO, "/")+"/soo/v1/user/"+segment(l.Username), "application/json", map[string]string{"action": "deprovision", "guid": l.UserID})
	} else {
		outcome, err = s.disable(ctx, call, strings.TrimSuffix(p.LeaversSCIM, "/")+"/Users", l)
	}
	if err != nil {
		return err
	}
	return s.Audit(ctx, store.Deprovisioned, outcome, p.ID, l.UserID, "partner="+p.Name)
}

// segment also escapes a name of only dots, which a server would read as a folder.
func segment(name string) string {
	if strings.Trim(name, ".") == "" {
		return strings.Repeat("%2E", len(name))
	}
	return url.PathEscape(name)
}

type scimCall func(method, address, media string, body any) ([]byte, error)

type scimUser struct{ ID, ExternalID, UserName string }

// disable finds the user at a SCIM server, by GUID or else by name, and returns the outcome to audit.
func (s *Service) disable(ctx context.Context, call scimCall, users string, l leaver) (protocol.Code, error) {
	outcome := protocol.CodeUserUnknown
	for _, by := range slices.Compact([][2]string{{"externalId", l.UserID}, {"userName", l.UserID}, {"userName", l.Username}}) {
		matches, err := search(call, users, by[0], by[1])
		if err != nil {
			return "", err
		}
		for _, found := range matches {
			// The name has passed to another of our users.
			if other, err := s.Life.Users.ByID(ctx, found.ExternalID); err == nil && other.ID != l.UserID {
				continue
			} else if err != nil && protocol.CodeOf(err) == "" {
				return "", err
			}
			if _, err := call(http.MethodPatch, users+"/"+segment(found.ID), scimType, map[string]any{
				"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:PatchOp"}, "Operations": []any{map[string]any{"op": "replace", "path": "active", "value": false}},
			}); err != nil {
				return "", err
			}
			outcome = store.OK
		}
		if outcome == store.OK {
			break
		}
	}
	return outcome, nil
}

func search(call scimCall, users, attribute, value string) ([]scimUser, error) {
	quoted, _ := json.Marshal(value) // a string
	answer, err := call(http.MethodGet, users+"?filter="+strings.ReplaceAll(url.QueryEscape(fmt.Sprintf("%s eq %s", attribute, quoted)), "+", "%20"), scimType, nil)
	if attribute == "externalId" && errors.Is(err, outbox.Status(http.StatusBadRequest)) {
		return nil, nil // not every server filters by it
	} else if err != nil {
		return nil, err
	}
	var list struct {
		TotalResults *int
		Resources    []scimUser
	}
	if json.Unmarshal(answer, &list) != nil || list.TotalResults == nil {
		return nil, outbox.Failure("the answer is not a SCIM list")
	}
	// A server that ignores the filter must not have a stranger disabled.
	if slices.ContainsFunc(list.Resources, func(u scimUser) bool {
		return u.ID == "" || u.ExternalID != value && !strings.EqualFold(u.UserName, value)
	}) {
		return nil, outbox.Failure("the SCIM server does not apply filters")
	}
	return list.Resources, nil
}
