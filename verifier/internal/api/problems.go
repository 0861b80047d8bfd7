package api

import (
	"cmp"
	"errors"
	"net/http"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/limit"
)

func problem(code protocol.Code, detail, hint string) *protocol.Problem {
	return &protocol.Problem{Code: code, Detail: detail, Hint: hint}
}

var (
	errNoRoute     = problem(protocol.CodeNotFound, "There is no such route.", "Check the path against docs/verifier-api.md.")
	errMethod      = problem(protocol.CodeMethodNotAllowed, "This route does not take that method.", "Use a method from the Allow header.")
	errNotJSON     = problem(protocol.CodeNotJSON, "The body is not marked as JSON.", `Send "Content-Type: application/json".`)
	errTooLarge    = problem(protocol.CodeTooLarge, "The body is larger than 64 KiB.", "Send only the members that the route takes.")
	errTooDeep     = problem(protocol.CodeTooLarge, "The body is nested more than 32 deep.", "Send only the members that the route takes.")
	errUnavailable = problem(protocol.CodeUnavailable, "The database does not answer.", "Check the database. The verifier reconnects by itself.")
	errInternal    = problem(protocol.CodeInternal, "The verifier could not complete the request.", "Try again. If it keeps failing, its log has the cause.")
	errTLSRequired = problem(protocol.CodeTLSRequired, "The request crossed the network unencrypted.",
		`Use https. A proxy must be listed in --trusted-proxy and send "X-Forwarded-Proto: https".`)
)

func badBody(detail string) error {
	return problem(protocol.CodeBadRequest, detail, "Correct the body and send it again; docs/verifier-api.md gives its form.")
}

// statuses lists the codes that are not 403, the status of a refused response.
var statuses = map[protocol.Code]int{
	protocol.CodeBadRequest:        http.StatusBadRequest,
	protocol.CodeResponseMalformed: http.StatusBadRequest,
	protocol.CodeUnauthorized:      http.StatusUnauthorized,
	protocol.CodeNotFound:          http.StatusNotFound,
	protocol.CodeUserUnknown:       http.StatusNotFound,
	protocol.CodeCeremonyUnknown:   http.StatusNotFound,
	protocol.CodeMethodNotAllowed:  http.StatusMethodNotAllowed,
	protocol.CodeWrongState:        http.StatusConflict,
	protocol.CodeUserExists:        http.StatusConflict,
	protocol.CodeCredentialExists:  http.StatusConflict,
	protocol.CodeNotEnrolled:       http.StatusConflict,
	protocol.CodeReplayed:          http.StatusConflict,
	protocol.CodeCeremonyExpired:   http.StatusGone,
	protocol.CodeActivationExpired: http.StatusGone,
	protocol.CodeTooLarge:          http.StatusRequestEntityTooLarge,
	protocol.CodeNotJSON:           http.StatusUnsupportedMediaType,
	protocol.CodePasswordRefused:   http.StatusUnprocessableEntity,
	protocol.CodeThrottled:         http.StatusTooManyRequests,
	protocol.CodeInternal:          http.StatusInternalServerError,
	protocol.CodeUnavailable:       http.StatusServiceUnavailable,
}

// writeProblem sends err and returns its status. The text of an error that is
// not a problem never reaches the caller.
func writeProblem(w http.ResponseWriter, err error) int {
	found, _ := errors.AsType[*protocol.Problem](err)
	reply := *cmp.Or(found, errInternal)
	reply.Status = cmp.Or(statuses[reply.Code], http.StatusForbidden)
	reply.Title = http.StatusText(reply.Status)
	if reply.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	if limit.Exceeded(err) {
		w.Header().Set("Retry-After", "1")
	}
	write(w, reply.Status, "application/problem+json", reply)
	return reply.Status
}
