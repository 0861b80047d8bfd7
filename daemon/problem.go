package daemon

import (
	"errors"
	"log/slog"
	"net/http"
	"strconv"

	"example.com/keybridge/protocol"
)

// outcomes gives each code its HTTP status, and the DOMException that a browser
// raises in the same situation.
var outcomes = map[protocol.Code]struct {
	status int
	name   string
}{
	protocol.CodeBadRequest:          {http.StatusBadRequest, "TypeError"},
	protocol.CodeBusy:                {http.StatusConflict, "OperationError"},
	protocol.CodeCancelled:           {http.StatusForbidden, "NotAllowedError"},
	protocol.CodeCredentialExcluded:  {http.StatusConflict, "InvalidStateError"},
	protocol.CodeDeviceFailed:        {http.StatusBadGateway, "UnknownError"},
	protocol.CodeDeviceRemoved:       {http.StatusConflict, "NotAllowedError"},
	protocol.CodeDeviceUnavailable:   {http.StatusServiceUnavailable, "NotAllowedError"},
	protocol.CodeHostNotAllowed:      {http.StatusForbidden, "SecurityError"},
	protocol.CodeInternal:            {http.StatusInternalServerError, "UnknownError"},
	protocol.CodeMethodNotAllowed:    {http.StatusMethodNotAllowed, "NotSupportedError"},
	protocol.CodeNoCredential:        {http.StatusNotFound, "NotAllowedError"},
	protocol.CodeNoDevice:            {http.StatusNotFound, "NotAllowedError"},
	protocol.CodeNoDialog:            {http.StatusServiceUnavailable, "NotAllowedError"},
	protocol.CodeNotFound:            {http.StatusNotFound, "NotFoundError"},
	protocol.CodeNotJSON:             {http.StatusUnsupportedMediaType, "TypeError"},
	protocol.CodeOriginNotAllowed:    {http.StatusForbidden, "SecurityError"},
	protocol.CodePINBlocked:          {http.StatusForbidden, "NotAllowedError"},
	protocol.CodePINIncorrect:        {http.StatusForbidden, "NotAllowedError"},
	protocol.CodePINMalformed:        {http.StatusForbidden, "NotAllowedError"},
	protocol.CodePINNotSet:           {http.StatusUnprocessableEntity, "ConstraintError"},
	protocol.CodePeerNotAllowed:      {http.StatusForbidden, "SecurityError"},
	protocol.CodeRPIDNotAllowed:      {http.StatusForbidden, "SecurityError"},
	protocol.CodeRequestExpired:      {http.StatusForbidden, "SecurityError"},
	protocol.CodeRequestForged:       {http.StatusForbidden, "SecurityError"},
	protocol.CodeRequestUnsigned:     {http.StatusForbidden, "SecurityError"},
	protocol.CodeThrottled:           {http.StatusTooManyRequests, "NotAllowedError"},
	protocol.CodeTransactionMismatch: {http.StatusForbidden, "SecurityError"},
	protocol.CodeUnauthorized:        {http.StatusUnauthorized, "SecurityError"},
	// Not 408, which browsers answer by sending the request again.
	protocol.CodeTimeout:     {http.StatusForbidden, "NotAllowedError"},
	protocol.CodeTooLarge:    {http.StatusRequestEntityTooLarge, "TypeError"},
	protocol.CodeUnsupported: {http.StatusUnprocessableEntity, "NotSupportedError"},
}

func badRequest(detail, hint string) error {
	return &protocol.Problem{Code: protocol.CodeBadRequest, Detail: detail, Hint: hint}
}

// refuse sends the problem that err wraps. The cause goes to the log alone.
func (d *Daemon) refuse(w http.ResponseWriter, log *slog.Logger, err error) {
	p := protocol.Problem{
		Code:   protocol.CodeInternal,
		Detail: "The bridge failed unexpectedly.",
		Hint:   "Try again. The bridge's log has the cause.",
	}
	if wrapped, ok := errors.AsType[*protocol.Problem](err); ok && outcomes[wrapped.Code].status != 0 {
		p = *wrapped
	}
	p.Status, p.Name = outcomes[p.Code].status, outcomes[p.Code].name
	p.Title = http.StatusText(p.Status)
	log.Warn("refused", "code", p.Code, "error", err)
	if wait, ok := errors.AsType[throttled](err); ok {
		w.Header().Set("Retry-After", strconv.Itoa(wait.seconds()))
	}
	d.reply(w, p.Status, "application/problem+json", p)
}
