package outbox

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/textproto"
	"syscall"
)

// Failure is a reason in our own words. A later try may succeed.
type Failure string

func (f Failure) Error() string { return string(f) }

// hopeless is why a message is given up. The values are in audit events.
type hopeless string

func (h hopeless) Error() string { return string(h) }

const (
	errExpired    hopeless = "expired"
	errBadAddress hopeless = "bad_address"
	errNoWebhook  hopeless = "webhook_removed"
	errUnreadable Failure  = "this verifier cannot open what is stored; its release or master key may be older"
)

// describe alone turns a failed try into text for logs and the database. It
// passes on nobody else's words: SMTP replies quote addresses, and HTTP errors
// quote URLs, which may hold secrets.
func describe(err error) string {
	if own, ok := errors.AsType[Failure](err); ok {
		return string(own)
	}
	if status, ok := errors.AsType[Status](err); ok {
		return status.Error()
	}
	if own, ok := errors.AsType[hopeless](err); ok {
		return string(own)
	}
	if reply, ok := errors.AsType[*textproto.Error](err); ok {
		return fmt.Sprintf("SMTP status %d", reply.Code)
	}
	if late, ok := errors.AsType[net.Error](err); ok && late.Timeout() {
		return "no answer in time"
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	switch {
	case errors.Is(err, context.Canceled):
		return "the verifier stopped"
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return "the server's certificate is not trusted for its name"
	case errors.As(err, new(tls.RecordHeaderError)):
		return "the server does not speak TLS on that port"
	case errors.As(err, new(*net.DNSError)):
		return "the server's name was not found"
	}
	return "the exchange broke off"
}
