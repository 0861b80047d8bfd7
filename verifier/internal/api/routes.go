// Package api is the verifier's HTTP interface.
package api

import (
	"context"
	"log/slog"
	"net/http"
	"slices"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/ceremony"
	"example.com/keybridge/verifier/internal/decision"
	"example.com/keybridge/verifier/internal/factor"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/limit"
	"example.com/keybridge/verifier/internal/monitor"
	"example.com/keybridge/verifier/internal/role"
	"example.com/keybridge/verifier/internal/signing"
	"example.com/keybridge/verifier/internal/tag"
	"example.com/keybridge/verifier/internal/tax"
	"example.com/keybridge/verifier/internal/token"
	"example.com/keybridge/verifier/internal/transport"
)

// Server answers API requests.
type Server struct {
	Name       string
	Clients    *account.Clients
	Users      *account.Users
	Ceremonies *ceremony.Service
	Factors    *factor.Service
	Decisions  *decision.Service
	Roles      *role.Service
	Tax        *tax.Service
	Tags       *tag.Service
	Proxies    transport.Proxies
	Addresses  *limit.Addresses
	Readiness  *monitor.Readiness
	Log        *slog.Logger

	inTheClear transport.Pace
}

// routes is the whole API.
func (s *Server) routes() []route { return slices.Concat(s.tables()...) }

// tables are each sorted by path.
func (s *Server) tables() [][]route {
	return [][]route{s.signInRoutes(), s.policyRoutes(), s.tagRoutes(), s.taxRoutes()}
}

func (s *Server) signInRoutes() []route {
	return []route{
		{"GET /.well-known/jwks.json", anyone, http.StatusOK, typed[noBody, token.KeySet](s.keySet), "List the keys of result tokens"},
		{"GET /.well-known/keybridge", anyone, http.StatusOK, typed[noBody, protocol.VerifierInfo](s.info), "Describe the verifier for pairing"},
		{"GET /healthz", probes, http.StatusOK, typed[noBody, health](s.health), "Check the database"},
		{"GET /readyz", balancers, http.StatusOK, typed[noBody, health](s.ready), "Check that a sign-in could be recorded"},
		{"POST /v1/authentications", clients, http.StatusOK, typed[protocol.BeginRequest, protocol.Authentication](s.beginAuthentication), "Begin a sign-in"},
		{"POST /v1/authentications/{id}/finish", clients, http.StatusOK, typed[protocol.FinishAuthenticationRequest, protocol.AuthenticationResult](s.finishAuthentication), "Finish a sign-in"},
		{"POST /v1/codes/check", clients, http.StatusOK, typed[protocol.CodeRequest, protocol.FactorResult](s.signInCode), "Raise a password's session with a code"},
		{"POST /v1/codes/send", clients, http.StatusOK, typed[protocol.CodeRequest, protocol.CodeSent](s.sendCode), "Send a code by email or SMS"},
		{"POST /v1/enrolment-codes/check", clients, http.StatusOK, typed[protocol.EnrolmentCodeRequest, protocol.EnrolmentTicket](s.redeemEnrolmentCode), "Trade an emailed code for a ticket"},
		{"POST /v1/enrolment-codes/send", clients, http.StatusOK, typed[protocol.EnrolmentCodeRequest, protocol.CodeSent](s.sendEnrolmentCode), "Email the code that a first key takes"},
		{"GET /v1/openapi.json", anyone, http.StatusOK, typed[noBody, map[string]any](s.openAPI), "Get this document"},
		{"POST /v1/passwords/check", clients, http.StatusOK, typed[protocol.PasswordSignIn, protocol.FactorResult](s.signInPassword), "Sign in with a password"},
		{"POST /v1/passwords/continue", clients, http.StatusOK, typed[protocol.PasswordContinuation, protocol.FactorResult](s.continuePassword), "Take the step that a password asked for"},
		{"POST /v1/registrations", clients, http.StatusOK, typed[protocol.BeginRequest, protocol.Registration](s.beginRegistration), "Begin an enrolment"},
		{"POST /v1/registrations/{id}/finish", clients, http.StatusCreated, typed[protocol.FinishRegistrationRequest, protocol.RegistrationResult](s.finishRegistration), "Finish an enrolment"},
		{"POST /v1/sessions/check", clients, http.StatusOK, typed[protocol.SessionRequest, protocol.Session](s.checkSession), "Check a session, which counts as a use"},
		{"POST /v1/sessions/downgrade", clients, http.StatusOK, typed[protocol.DowngradeRequest, protocol.Session](s.downgradeSession), "Lower a session's level"},
		{"POST /v1/sessions/end", clients, http.StatusOK, typed[protocol.SessionRequest, protocol.Session](s.endSession), "Sign out"},
		{"POST /v1/signatures", clients, http.StatusOK, typed[protocol.SignatureRequest, protocol.Authentication](s.beginSignature), "Begin a signature"},
		{"GET /v1/signatures/{id}", clients, http.StatusOK, typed[noBody, protocol.SignatureResult](s.signature), "Fetch a signature's result again"},
		{"POST /v1/signatures/{id}/finish", clients, http.StatusOK, typed[protocol.FinishAuthenticationRequest, protocol.SignatureResult](s.finishSignature), "Finish a signature"},
		{"POST /v1/tpm/activations", anyone, http.StatusOK, typed[protocol.ActivationRequest, protocol.Activation](s.beginActivation), "Begin a TPM activation"},
		{"POST /v1/tpm/activations/finish", anyone, http.StatusOK, typed[protocol.ActivationProof, protocol.ActivationResult](s.finishActivation), "Finish a TPM activation"},
		{"POST /v1/users", clients, http.StatusCreated, typed[protocol.UserRequest, protocol.User](s.createUser), "Create a user"},
		{"POST /v1/users/search", clients, http.StatusOK, typed[protocol.UserRequest, protocol.UserList](s.searchUsers), "Find users"},
		{"GET /v1/users/{id}", clients, http.StatusOK, typed[noBody, protocol.User](s.user), "Get a user"},
		{"GET /v1/users/{id}/authenticators", clients, http.StatusOK, typed[noBody, protocol.AuthenticatorList](s.authenticators), "List a user's authenticators"},
		{"POST /v1/users/{id}/authenticators/{authenticator}/reinstate", clients, http.StatusOK, s.apply(life.Reinstate), "Reinstate an authenticator"},
		{"POST /v1/users/{id}/authenticators/{authenticator}/rename", clients, http.StatusOK, typed[protocol.RenameRequest, protocol.AuthenticatorList](s.rename), "Rename an authenticator"},
		{"POST /v1/users/{id}/authenticators/{authenticator}/reset", clients, http.StatusCreated, typed[protocol.InvitationRequest, protocol.Invitation](s.invite), "Start a reset"},
		{"POST /v1/users/{id}/authenticators/{authenticator}/revoke", clients, http.StatusOK, s.apply(life.Revoke), "Revoke an authenticator"},
		{"POST /v1/users/{id}/authenticators/{authenticator}/suspend", clients, http.StatusOK, s.apply(life.Suspend), "Suspend an authenticator"},
		{"POST /v1/users/{id}/close", clients, http.StatusOK, s.changeUser((*life.Service).Close), "Close an account for good"},
		{"POST /v1/users/{id}/correct", clients, http.StatusOK, typed[protocol.CorrectionRequest, protocol.User](s.correctUser), "Correct a name or address"},
		{"GET /v1/users/{id}/credentials", clients, http.StatusOK, typed[noBody, protocol.CredentialList](s.credentials), "List a user's credentials"},
		{"GET /v1/users/{id}/factors", clients, http.StatusOK, typed[noBody, protocol.FactorStatus](s.factors), "Describe a user's other factors and lockout"},
		{"POST /v1/users/{id}/factors/codes", clients, http.StatusCreated, granted(s, s.printCodes), "Make printed codes"},
		{"POST /v1/users/{id}/factors/password", clients, http.StatusCreated, granted(s, s.setPassword), "Set a password"},
		{"POST /v1/users/{id}/factors/sms", clients, http.StatusOK, granted(s, s.beginPhone), "Send a code to a new number"},
		{"POST /v1/users/{id}/factors/sms/finish", clients, http.StatusCreated, granted(s, s.finishPhone), "Confirm a number"},
		{"POST /v1/users/{id}/factors/totp", clients, http.StatusOK, granted(s, s.beginTOTP), "Begin to add an authenticator app"},
		{"POST /v1/users/{id}/factors/totp/finish", clients, http.StatusCreated, granted(s, s.finishTOTP), "Confirm an authenticator app"},
		{"POST /v1/users/{id}/invitations", clients, http.StatusCreated, typed[protocol.InvitationRequest, protocol.Invitation](s.invite), "Make a one-time link"},
		{"POST /v1/users/{id}/reinstate", clients, http.StatusOK, s.changeUser((*life.Service).ReinstateUser), "Reinstate a user"},
		{"GET /v1/users/{id}/sessions", clients, http.StatusOK, typed[noBody, protocol.SessionList](s.userSessions), "List a user's sessions at this client"},
		{"POST /v1/users/{id}/sessions/end", clients, http.StatusOK, typed[protocol.SignOutRequest, protocol.SessionList](s.endUserSessions), "End a user's sessions"},
		{"POST /v1/users/{id}/suspend", clients, http.StatusOK, s.changeUser((*life.Service).SuspendUser), "Suspend a user"},
		{"POST /v1/users/{id}/unlock", clients, http.StatusOK, typed[protocol.SessionRequest, protocol.FactorStatus](s.unlock), "End a lockout"},
	}
}

type health struct {
	Status string `json:"status"`
}

func (s *Server) keySet(ctx context.Context, _ call, _ noBody) (token.KeySet, error) {
	return s.Ceremonies.Tokens.KeySet(ctx)
}

func (s *Server) info(ctx context.Context, _ call, _ noBody) (protocol.VerifierInfo, error) {
	keys, err := s.Ceremonies.Keys.Read(ctx, signing.Identity)
	if err != nil {
		return protocol.VerifierInfo{}, err
	}
	party := s.Ceremonies.Party
	return protocol.VerifierInfo{Name: s.Name, RPID: party.ID, Origins: party.Origins, Fingerprint: string(keys.Newest().Fingerprint)}, nil
}

func (s *Server) health(ctx context.Context, _ call, _ noBody) (health, error) {
	if _, err := s.Clients.Store.Installation(ctx); err != nil {
		s.Log.ErrorContext(ctx, "the database does not answer", "error", err)
		return health{}, errUnavailable
	}
	return health{"ok"}, nil
}

func (s *Server) ready(ctx context.Context, _ call, _ noBody) (health, error) {
	return health{"ok"}, s.Readiness.Check(ctx)
}

func (s *Server) beginAuthentication(ctx context.Context, c call, body protocol.BeginRequest) (protocol.Authentication, error) {
	return s.Ceremonies.BeginAuthentication(ctx, c.client, body)
}

func (s *Server) finishAuthentication(ctx context.Context, c call, body protocol.FinishAuthenticationRequest) (protocol.AuthenticationResult, error) {
	return s.Ceremonies.FinishAuthentication(ctx, c.client, c.id, body)
}

func (s *Server) beginRegistration(ctx context.Context, c call, body protocol.BeginRequest) (protocol.Registration, error) {
	return s.Ceremonies.BeginRegistration(ctx, c.client, body)
}

func (s *Server) finishRegistration(ctx context.Context, c call, body protocol.FinishRegistrationRequest) (protocol.RegistrationResult, error) {
	return s.Ceremonies.FinishRegistration(ctx, c.client, c.id, body.Credential)
}

func (s *Server) beginSignature(ctx context.Context, c call, body protocol.SignatureRequest) (protocol.Authentication, error) {
	return s.Ceremonies.BeginSignature(ctx, c.client, body)
}

func (s *Server) finishSignature(ctx context.Context, c call, body protocol.FinishAuthenticationRequest) (protocol.SignatureResult, error) {
	return s.Ceremonies.FinishSignature(ctx, c.client, c.id, body.Credential)
}

func (s *Server) signature(ctx context.Context, c call, _ noBody) (protocol.SignatureResult, error) {
	return s.Ceremonies.Signature(ctx, c.client, c.id)
}

func (s *Server) beginActivation(ctx context.Context, _ call, body protocol.ActivationRequest) (protocol.Activation, error) {
	return s.Ceremonies.Trust.BeginActivation(ctx, body)
}

func (s *Server) finishActivation(ctx context.Context, _ call, body protocol.ActivationProof) (protocol.ActivationResult, error) {
	return s.Ceremonies.Trust.FinishActivation(ctx, body)
}

func (s *Server) createUser(ctx context.Context, c call, body protocol.UserRequest) (protocol.User, error) {
	return s.Users.Create(ctx, c.client, body)
}

// searchUsers is a POST to keep names out of URLs, which proxies log.
func (s *Server) searchUsers(ctx context.Context, _ call, body protocol.UserRequest) (protocol.UserList, error) {
	users, err := s.Users.Search(ctx, body)
	return protocol.UserList{Users: users}, err
}

func (s *Server) user(ctx context.Context, c call, _ noBody) (protocol.User, error) {
	return s.Users.ByID(ctx, c.id)
}

func (s *Server) credentials(ctx context.Context, c call, _ noBody) (protocol.CredentialList, error) {
	return s.Ceremonies.Credentials(ctx, c.id)
}
