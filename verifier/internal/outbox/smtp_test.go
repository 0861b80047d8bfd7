package outbox

import (
	"context"
	"fmt"
	"net"
	netmail "net/mail"
	"net/textproto"
	"net/url"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

// awkward serves one connection as no real server will: it offers one
// extension, asks for more at every step of AUTH, and refuses the rest.
// heard ends it, and returns the first word of each line that it received.
func awkward(t *testing.T, extension string) (address string, heard func() string) {
	listener, words := must(net.Listen("tcp", "127.0.0.1:0")), make(chan string, 1)
	t.Cleanup(func() { listener.Close() })
	go func() {
		var seen []string
		defer func() { words <- strings.Join(seen, " ") }()
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		text := textproto.NewConn(conn)
		for reply := "220 ready"; len(seen) < 10 && text.PrintfLine("%s", reply) == nil; {
			line, err := text.ReadLine()
			if err != nil {
				return
			}
			word, _, _ := strings.Cut(line, " ")
			switch seen = append(seen, word); word {
			case "EHLO":
				reply = "250-hello\r\n250 " + extension
			case "MAIL", "*", "QUIT":
				reply = "550 no"
			default:
				reply = "334 "
			}
		}
	}()
	return listener.Addr().String(), func() string { listener.Close(); return <-words }
}

func TestAnUnfitSMTPServerIsToldNoMoreThanItNeeds(t *testing.T) {
	const notURL = "mail.smtp is not an smtp:// or smtps:// URL"
	for _, c := range []struct{ setting, extension, to, want, heard string }{
		{"smtp://ADDRESS", "SMTPUTF8", "zoë@example.com", "MAIL: SMTP status 550", "EHLO MAIL"},
		{"smtp://ADDRESS", "8BITMIME", "zoë@example.com", "the server takes only ASCII addresses", "EHLO"},
		{"smtp://u:p@ADDRESS", "AUTH CRAM-MD5", recipient, "AUTH: the server offers neither PLAIN nor LOGIN", "EHLO QUIT"},
		{"smtp://u:p@ADDRESS", "AUTH LOGIN", recipient, "AUTH: the exchange broke off", "EHLO AUTH dQ== cA== * QUIT"},
		// Any other scheme would skip STARTTLS.
		{"smpt://u:p@ADDRESS", "AUTH PLAIN", recipient, notURL, ""},
		{"smtp://u:%p@ADDRESS", "AUTH PLAIN", recipient, notURL, ""},
		{"smtp://u:p@:PORT", "AUTH PLAIN", recipient, notURL, ""},
	} {
		address, heard := awkward(t, c.extension)
		_, port, _ := strings.Cut(address, ":")
		setting := strings.NewReplacer("ADDRESS", address, "PORT", port).Replace(c.setting)
		err := (&Worker{Host: "app.example.com"}).submit(t.Context(), setting, &netmail.Address{Address: recipient}, &netmail.Address{Address: c.to}, nil)
		if got, said := describe(err), heard(); got != c.want || said != c.heard {
			t.Errorf("%s with %s: got %q after %q", c.setting, c.extension, got, said)
		}
	}
}

func TestSMTPSNeverFallsBackToPlainText(t *testing.T) {
	address, heard := awkward(t, "AUTH PLAIN")
	err := (&Worker{Host: "app.example.com"}).submit(t.Context(), "smtps://u:p@"+address, nil, nil, nil)
	if got, said := describe(err), heard(); got != "the server does not speak TLS on that port" || strings.Contains(said, "EHLO") {
		t.Errorf("got %q after %q", got, said)
	}
}

func TestAStopEndsTheWaitForASilentSMTPServer(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	result := make(chan error, 1)
	go func() {
		result <- (&Worker{Host: "app.example.com"}).submit(ctx, "smtp://"+listener.Addr().String(), nil, nil, nil)
	}()
	conn := textproto.NewConn(must(listener.Accept()))
	defer conn.Close()
	ok(conn.PrintfLine("220 ready"))
	must(conn.ReadLine())
	stop()
	select {
	case err := <-result:
		if got := describe(err); got != "the verifier stopped" {
			t.Errorf("got %q", got)
		}
	case <-time.After(10 * time.Second):
		t.Error("it still waits")
	}
}

func TestMailNeedsASender(t *testing.T) {
	err := (&Worker{Folder: t.TempDir()}).sendMail(t.Context(), &settings.Values{MailFrom: "nobody"}, store.Letter{}, message{To: recipient})
	if got := describe(err); got != "mail.from is not an address" {
		t.Errorf("got %q", got)
	}
}

func TestNetworkFailuresAreDescribedWithoutTheirAddresses(t *testing.T) {
	for want, cause := range map[string]error{
		"no answer in time":               context.DeadlineExceeded,
		"the server's name was not found": &net.DNSError{Name: "secret.invalid"},
	} {
		if got := describe(fmt.Errorf("sending: %w", &url.Error{URL: "https://secret.invalid/secret", Err: cause})); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
