// Package directory accepts SCIM 2.0 Users from an organisation's directory, on elimity-com/scim.
package directory

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"

	"github.com/elimity-com/scim"
	scimerrors "github.com/elimity-com/scim/errors"
	"github.com/elimity-com/scim/optional"
	"github.com/elimity-com/scim/schema"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/partner"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/transport"
)

const maxResults = 200

var (
	errUnauthorized = &protocol.Problem{Code: protocol.CodeUnauthorized, Detail: "The bearer token is missing, wrong or withdrawn.", Hint: "Use the one from `partners secret`."}
	// Entra ID sends "False" for false.
	allowStrings = sync.OnceFunc(func() { schema.SetAllowStringValues(true) })
)

// Server serves every directory, each within its own users.
type Server struct {
	*federation.Service
	Log *slog.Logger
}

type callerKey struct{}

// Handler serves what is under [partner.SCIMPath].
func (s *Server) Handler() (http.Handler, error) {
	allowStrings()
	library, err := scim.NewServer(&scim.ServerArgs{
		ServiceProviderConfig: &scim.ServiceProviderConfig{
			MaxResults: maxResults, SupportFiltering: true, SupportPatch: true,
			AuthenticationSchemes: []scim.AuthenticationScheme{{Type: scim.AuthenticationTypeOauthBearerToken, Name: "Bearer token", Description: "The directory's secret"}},
		},
		ResourceTypes: []scim.ResourceType{{
			ID: optional.NewString("User"), Name: "User", Endpoint: "/Users", Schema: schema.CoreUserSchema(),
			SchemaExtensions: []scim.SchemaExtension{{Schema: schema.ExtensionEnterpriseUser()}}, Handler: handler{s},
		}},
	}, scim.WithBaseURL(s.Origin+partner.SCIMPath))
	users := http.StripPrefix(partner.SCIMPath, library)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, err := s.authenticate(r)
		if err == nil {
			err = keepOurs(r)
		}
		if err == nil {
			s.serve(users, w, r.WithContext(context.WithValue(r.Context(), callerKey{}, p)), p)
			return
		}
		refusal := s.word(r.Context(), s.Refused(r.Context(), store.SCIMRequest, p, err))
		w.Header().Set("Content-Type", "application/scim+json")
		if refusal.Status == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", "Bearer")
		}
		w.WriteHeader(refusal.Status)
		_ = json.NewEncoder(w).Encode(refusal) // fails only when the caller has gone
	}), err
}

// serve audits a refused write, since it may have been meant to stop a leaver.
func (s *Server) serve(library http.Handler, w http.ResponseWriter, r *http.Request, p *partner.Partner) {
	reads, reply := r.Method == http.MethodGet, &transport.Recorder{ResponseWriter: w}
	if library.ServeHTTP(reply, r); reads || reply.Status/100 != 4 {
		return
	}
	outcome := cmp.Or(map[int]protocol.Code{http.StatusNotFound: protocol.CodeUserUnknown, http.StatusConflict: protocol.CodeUserExists}[reply.Status], protocol.CodeBadRequest)
	if err := s.Audit(r.Context(), store.SCIMRequest, outcome, p.ID, "", "partner="+p.Name); err != nil {
		s.Log.ErrorContext(r.Context(), "a refused SCIM request was not audited", "error", err)
	}
}

func (s *Server) authenticate(r *http.Request) (*partner.Partner, error) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	p, err := s.Partners.Find(r.Context(), s.Store, store.PartnerID, partner.IDIn(secret), partner.Directory)
	if errors.Is(err, partner.ErrUnknown) || err == nil && (!strings.EqualFold(scheme, "Bearer") || !p.HasSecret(secret)) {
		err = errUnauthorized
	}
	return p, err
}

// word keeps the cause of a failure from the caller, to whom the library would show it.
func (s *Server) word(ctx context.Context, err error) scimerrors.ScimError {
	problem, refused := errors.AsType[*protocol.Problem](err)
	if !refused {
		s.Log.ErrorContext(ctx, "a SCIM request failed", "error", err)
		return scimerrors.ScimError{Status: http.StatusInternalServerError, Detail: "Try again. The verifier's log has the cause."}
	}
	worded := scimerrors.ScimError{Status: http.StatusBadRequest, ScimType: scimerrors.ScimTypeInvalidValue, Detail: problem.Error()}
	switch problem.Code {
	case protocol.CodeUnauthorized:
		worded.Status, worded.ScimType = http.StatusUnauthorized, ""
	case protocol.CodeUserUnknown:
		worded.Status, worded.ScimType = http.StatusNotFound, ""
	case protocol.CodeUserExists:
		worded.Status, worded.ScimType = http.StatusConflict, scimerrors.ScimTypeUniqueness
	case protocol.CodeTooLarge:
		worded.Status, worded.ScimType = http.StatusRequestEntityTooLarge, ""
	case codeFilter:
		worded.ScimType = scimerrors.ScimTypeInvalidFilter
	}
	return worded
}

// handler turns the library's calls into those of one directory.
type handler struct{ *Server }

func (h handler) as(r *http.Request) caller {
	return caller{h.Server, r.Context(), r.Context().Value(callerKey{}).(*partner.Partner)}
}

func (h handler) reply(r *http.Request) func(member, error) (scim.Resource, error) {
	return func(m member, err error) (scim.Resource, error) {
		if err != nil {
			return scim.Resource{}, h.word(r.Context(), err)
		}
		return m.resource(), nil
	}
}

func (h handler) Create(r *http.Request, given scim.ResourceAttributes) (scim.Resource, error) {
	wish := wish{active: true}
	wish.merge(given)
	return h.reply(r)(h.as(r).create(wish))
}

func (h handler) Get(r *http.Request, id string) (scim.Resource, error) {
	return h.reply(r)(h.as(r).find(id))
}

func (h handler) GetAll(r *http.Request, params scim.ListRequestParams) (page scim.Page, _ error) {
	members, total, err := h.as(r).list(params)
	if err != nil {
		return page, h.word(r.Context(), err)
	}
	page = scim.Page{TotalResults: total, Resources: []scim.Resource{}}
	for _, m := range members {
		page.Resources = append(page.Resources, m.resource())
	}
	return page, nil
}

func (h handler) Replace(r *http.Request, id string, given scim.ResourceAttributes) (scim.Resource, error) {
	return h.reply(r)(h.as(r).change(id, func(w *wish) {
		*w = wish{active: w.active, externalID: w.externalID}
		w.merge(given)
	}))
}

func (h handler) Patch(r *http.Request, id string, operations []scim.PatchOperation) (scim.Resource, error) {
	return h.reply(r)(h.as(r).change(id, func(w *wish) {
		for _, operation := range operations {
			w.patch(operation)
		}
	}))
}

func (h handler) Delete(r *http.Request, id string) error {
	if err := h.as(r).remove(id); err != nil {
		return h.word(r.Context(), err)
	}
	return nil
}
