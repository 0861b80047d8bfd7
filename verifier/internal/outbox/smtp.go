package outbox

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	netmail "net/mail"
	"net/smtp"
	"net/url"
	"slices"
	"strings"

	"example.com/keybridge/verifier/internal/transport"
)

// submit hands one mail to the server that the setting mail.smtp names.
func (w *Worker) submit(ctx context.Context, setting string, from, to *netmail.Address, content []byte) error {
	server, err := url.Parse(setting)
	if err != nil || server.Hostname() == "" || server.Scheme != "smtp" && server.Scheme != "smtps" {
		return Failure("mail.smtp is not an smtp:// or smtps:// URL")
	}
	port := "587"
	if server.Scheme == "smtps" {
		port = "465"
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(server.Hostname(), cmp.Or(server.Port(), port)))
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	client, err := w.greet(conn, server)
	if err == nil {
		err = transfer(client, from, to, content)
	}
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	_ = client.Quit() // the server has taken the mail, whatever it says now
	return nil
}

// greet returns a session that is encrypted, unless it stays on this machine,
// and signed in, if the URL has a user.
func (w *Worker) greet(conn net.Conn, server *url.URL) (*smtp.Client, error) {
	host := server.Hostname()
	secure := &tls.Config{ServerName: host, RootCAs: w.roots, MinVersion: tls.VersionTLS12}
	if server.Scheme == "smtps" {
		conn = tls.Client(conn, secure)
	}
	client, err := smtp.NewClient(conn, host)
	if err != nil {
		return nil, err
	}
	if err := client.Hello(w.Host); err != nil {
		return nil, step("EHLO", err)
	}
	// A relay on loopback seldom has a certificate for that name, and needs none.
	if server.Scheme == "smtp" && !transport.Loopback(host) {
		if offered, _ := client.Extension("STARTTLS"); !offered {
			return nil, Failure("the server does not offer STARTTLS")
		}
		if err := client.StartTLS(secure); err != nil {
			return nil, step("STARTTLS", err)
		}
	}
	if server.User == nil {
		return client, nil
	}
	password, _ := server.User.Password()
	return client, step("AUTH", client.Auth(&signIn{user: server.User.Username(), password: password}))
}

func transfer(client *smtp.Client, from, to *netmail.Address, content []byte) error {
	if offered, _ := client.Extension("SMTPUTF8"); !offered && !printable(from.Address+to.Address) {
		return Failure("the server takes only ASCII addresses")
	}
	if err := client.Mail(path(from)); err != nil {
		return step("MAIL", err)
	}
	if err := client.Rcpt(path(to)); err != nil {
		return step("RCPT", err)
	}
	data, err := client.Data()
	if err == nil {
		_, err = data.Write(content)
	}
	if err == nil {
		err = data.Close()
	}
	return step("DATA", err)
}

// path is an address for the envelope, its local part quoted if it needs to be.
func path(address *netmail.Address) string {
	bracketed := (&netmail.Address{Address: address.Address}).String()
	return bracketed[1 : len(bracketed)-1]
}

func step(command string, err error) error {
	if err == nil {
		return nil
	}
	return Failure(command + ": " + describe(err))
}

// signIn is AUTH PLAIN or, for servers that lack it, LOGIN.
type signIn struct {
	user, password string
	answers        []string
}

func (s *signIn) Start(server *smtp.ServerInfo) (string, []byte, error) {
	offers := strings.Fields(strings.ToUpper(strings.Join(server.Auth, " ")))
	switch {
	case slices.Contains(offers, "PLAIN"):
		return "PLAIN", []byte("\x00" + s.user + "\x00" + s.password), nil
	case slices.Contains(offers, "LOGIN"):
		s.answers = []string{s.user, s.password}
		return "LOGIN", nil, nil
	}
	return "", nil, Failure("the server offers neither PLAIN nor LOGIN")
}

func (s *signIn) Next(_ []byte, more bool) ([]byte, error) {
	if !more {
		return nil, nil
	}
	if len(s.answers) == 0 {
		return nil, errors.ErrUnsupported
	}
	answer := s.answers[0]
	s.answers = s.answers[1:]
	return []byte(answer), nil
}
