package daemon

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/keybridge/protocol"
)

func (b *bridge) dial(send string) net.Conn {
	b.t.Helper()
	conn, err := net.Dial("tcp", b.address.String())
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	_, _ = io.WriteString(conn, send)
	return conn
}

// head is a request from the site, up to its last header.
func (b *bridge) head(method, path string) string {
	return method + " " + path + " HTTP/1.1\r\nHost: " + b.address.String() + "\r\nOrigin: " + site + "\r\n"
}

const promisedBody = "Content-Type: application/json\r\nContent-Length: 100\r\n"

func (b *bridge) statusFor(from string) answer {
	r := b.request(http.MethodGet, "/v1/status", "")
	r.Header.Set("Origin", from)
	return b.do(r)
}

func wantClosed(t *testing.T, what string, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("%s is still open", what)
	}
}

// stopClock makes time pass only by the returned function.
func (b *bridge) stopClock() (pass func(time.Duration)) {
	var passed atomic.Int64
	began := time.Now()
	b.now = func() time.Time { return began.Add(time.Duration(passed.Load())) }
	return func(d time.Duration) { passed.Add(int64(d)) }
}

func TestABodyIsNestedAtMost32Deep(t *testing.T) {
	b := start(t, new(screen), touchedKey())
	nested := func(depth int) string {
		return signIn(`,"text":"\"[[","number":1e999,"deep":` + strings.Repeat("[", depth-2) + strings.Repeat("]", depth-2))
	}
	b.post(getPath, nested(32)).ok(nil)
	b.post(getPath, nested(33)).refused(protocol.CodeTooLarge)
	b.post(getPath, strings.Repeat("[", maxBody)).refused(protocol.CodeTooLarge)
}

func TestHeadersAreBounded(t *testing.T) {
	b := start(t, new(screen))
	r := b.request(http.MethodGet, "/v1/status", "")
	r.Header.Set("Padding", strings.Repeat("x", 24<<10))
	if a := b.do(r); a.status != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("got %d %s", a.status, a.body)
	}
}

func TestACallerThatFloodsWaitsAndOthersDoNot(t *testing.T) {
	b := prepare(t, new(screen))
	pass := b.stopClock()
	b.serve()
	for range requestBurst {
		b.statusFor(site).ok(nil)
	}
	a := b.statusFor(site)
	a.refused(protocol.CodeThrottled)
	if a.status != http.StatusTooManyRequests || a.header.Get("Retry-After") != "1" || a.header.Get("Access-Control-Allow-Origin") != site {
		t.Errorf("got %d %v", a.status, a.header)
	}
	b.statusFor(otherSite).ok(nil)
	pass(requestGap)
	b.statusFor(site).ok(nil)
	b.statusFor(site).refused(protocol.CodeThrottled)
}

func TestAStrangerCannotFillTheLog(t *testing.T) {
	b := prepare(t, new(screen))
	b.stopClock()
	b.serve()
	for range logBurst + 20 {
		b.statusFor("https://stranger.example").refused(protocol.CodeOriginNotAllowed)
	}
	b.get("/v1/nothing").refused(protocol.CodeNotFound)
	if log := b.log.String(); strings.Count(log, "code=origin_not_allowed") != logBurst || !strings.Contains(log, "code=not_found") {
		t.Errorf("the log:\n%s", log)
	}
}

func TestACallersOpenRequestsAreBounded(t *testing.T) {
	b := prepare(t, new(screen))
	b.patience = time.Hour
	b.serve()
	var last net.Conn
	for range maxOpen {
		last = b.dial(b.head(http.MethodPost, getPath) + promisedBody + "Expect: 100-continue\r\n\r\n")
		if line, err := bufio.NewReader(last).ReadString('\n'); !strings.Contains(line, "100 Continue") {
			t.Fatal(line, err)
		}
		defer last.Close()
	}
	b.statusFor(site).refused(protocol.CodeThrottled)
	b.statusFor(otherSite).ok(nil)
	_ = last.Close()
	eventually(t, "there is room", func() bool { return b.statusFor(site).status == http.StatusOK })
}

func TestIdleConnectionsMakeWayAndSpareACeremony(t *testing.T) {
	s := &screen{away: true}
	b := prepare(t, s, &device{kind: protocol.TPM})
	b.patience = time.Hour
	b.serve()
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	go b.do(b.request(http.MethodPost, getPath, signIn("")).WithContext(ctx))
	eventually(t, "the dialog opens", s.isOpen)

	used := b.dial(b.head(http.MethodGet, "/v1/status") + "\r\n")
	if _, err := used.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	silent := b.dial("")
	for range maxWaiting {
		defer b.dial("").Close()
	}
	wantClosed(t, "a connection that was used", used)
	wantClosed(t, "a silent connection", silent)
	b.post(getPath, signIn("")).refused(protocol.CodeBusy)
}

func TestSlowClientsAreDroppedButNotASlowUser(t *testing.T) {
	s := &screen{away: true}
	b := prepare(t, s, &device{kind: protocol.TPM})
	b.patience = time.Second
	var ticks atomic.Int64 // the clock races, so that no rate applies
	b.now = func() time.Time { return time.Unix(ticks.Add(1), 0) }
	b.serve()
	slow := map[string]net.Conn{
		"no request":  b.dial(""),
		"half a head": b.dial(b.head(http.MethodGet, "/v1/status")),
		"half a body": b.dial(b.head(http.MethodPost, getPath) + promisedBody + "\r\n{"),
	}
	b.post(getPath, signIn(`,"timeout":1500`)).refused(protocol.CodeTimeout)
	for what, conn := range slow {
		wantClosed(t, what, conn)
	}

	deaf := b.dial("")
	var err error
	for err == nil {
		_, err = io.WriteString(deaf, b.head(http.MethodGet, "/v1/openapi.json")+"\r\n")
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("a client that never reads is still connected")
	}
}

func TestEveryReplyHasAnIDOfOursThatIsInTheLog(t *testing.T) {
	b := start(t, new(screen), touchedKey())
	seen := map[string]bool{"": true, "chosen": true}
	for line, r := range map[string]*http.Request{
		"msg=approved": b.request(http.MethodPost, getPath, signIn("")),
		"msg=refused":  b.request(http.MethodPost, getPath, "{"),
	} {
		r.Header.Set("X-Request-Id", "chosen")
		a := b.do(r)
		id := a.header.Get("X-Request-Id")
		if seen[id] || !strings.Contains(b.log.String(), line+" requestId="+id) || !strings.Contains(a.header.Get("Access-Control-Expose-Headers"), "X-Request-Id") {
			t.Errorf("%v\n%s", a.header, b.log)
		}
		seen[id] = true
	}
}
