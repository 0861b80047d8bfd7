package load

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/keybridge/protocol"
)

// send sends a request as it is written, and leaves the connection open.
func (p *process) send(t testing.TB, request string) net.Conn {
	conn := must(net.Dial("tcp", strings.TrimPrefix(p.url, "http://")))
	t.Cleanup(func() { conn.Close() })
	must(io.WriteString(conn, request))
	return conn
}

func answerOn(conn net.Conn) (status int, header http.Header, body string) {
	must(0, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	reply := must(http.ReadResponse(bufio.NewReader(conn), nil)) //nolint:bodyclose // on the next line
	defer reply.Body.Close()
	return reply.StatusCode, reply.Header, string(must(io.ReadAll(reply.Body)))
}

// metric returns the value of the first line that begins with name.
func (p *process) metric(name string) float64 {
	reply := must(http.Get(string(regexp.MustCompile(`http://[\d.:]+/metrics`).Find(must(os.ReadFile(p.log)))))) //nolint:bodyclose // on the next line
	defer reply.Body.Close()
	for line := range strings.Lines(string(must(io.ReadAll(reply.Body)))) {
		if strings.HasPrefix(line, name) {
			return must(strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64))
		}
	}
	return -1
}

func TestAnOperatorCanFollowARequestAndStopWithoutDroppingOne(t *testing.T) {
	c := newCrowd(t, t.TempDir(), "", clients)
	p := serve(t, c.dir, "--metrics-listen", "127.0.0.1:0", "--log-format", "json", "--drain", "2s")
	a := must(c.begin(p.url, 0))
	c.is(c.finish(p.url, a), "")
	c.is(c.finish(p.url, a), protocol.CodeReplayed)
	c.is(c.call(p.url, "/metrics", nil, nil), protocol.CodeNotFound)
	for name, want := range map[string]float64{
		`keybridge_requests_total{code="` + string(protocol.CodeReplayed) + `",route="POST /v1/authentications/{id}/finish",status="409"}`: 1,
		`keybridge_request_duration_seconds_count{route="POST /v1/authentications/{id}/finish"}`:                                           2,
		"keybridge_ready": 1, "keybridge_outbox_waiting": 0,
	} {
		if got := p.metric(name); got != want {
			t.Errorf("%s is %v", name, got)
		}
	}
	_, header, _ := answerOn(p.send(t, "POST /oidc/token HTTP/1.1\r\nHost: app.example.com\r\nX-Request-Id: mine@example.com\r\n"+
		"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 27\r\n\r\ngrant_type=mine@example.com"))

	last := must(c.begin(p.url, 1))
	body := must(json.Marshal(last.request))
	slow := p.send(t, fmt.Sprintf("POST /v1/authentications/%s/finish HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n", last.id, c.apiKey, len(body)))
	must(0, p.Process.Signal(syscall.SIGTERM))
	c.becomesReady(p, false)
	c.is(c.signIn(p.url, 2), "")
	time.Sleep(2500 * time.Millisecond)
	must(slow.Write(body))
	if status, _, text := answerOn(slow); status != http.StatusOK || p.Wait() != nil {
		t.Errorf("a request that was in progress got %d %s", status, text)
	}

	log, followed := must(os.ReadFile(p.log)), false
	for line := range bytes.Lines(log) {
		var entry struct{ Request, Route string }
		must(0, json.Unmarshal(line, &entry))
		followed = followed || entry.Route == "POST /oidc/token" && entry.Request != "" && entry.Request == header.Get("X-Request-Id")
	}
	if !followed || bytes.Contains(log, []byte("mine@")) {
		t.Errorf("%s", log)
	}
}

func TestSoakAbandonedCeremoniesLeakNothing(t *testing.T) {
	c := newCrowd(t, t.TempDir(), "", 4*clients)
	p := serve(t, c.dir, "--metrics-listen", "127.0.0.1:0")
	round := func(n int) {
		var begun atomic.Int64
		c.together(func(user int) bool {
			a := must(c.begin(p.url, user))
			switch begun.Add(1) % 3 {
			case 0:
				must(0, c.finish(p.url, a))
			case 1:
				p.send(t, "POST /v1/authentications/"+a.id+"/finish HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer "+c.apiKey+"\r\nContent-Type: application/json\r\nContent-Length: 9\r\n\r\n{").Close()
			}
			return begun.Load() < int64(n)
		})
		c.transport.CloseIdleConnections()
	}
	goroutines, descriptors := p.metric("go_goroutines"), p.metric("process_open_fds")
	round(scaled(300, 10_000))
	// The pool keeps up to 16 connections to SQLite, with two files each.
	c.eventually("it is as it was", func() bool {
		return p.metric("go_goroutines") <= goroutines+4 && p.metric("process_open_fds") <= descriptors+2*16+2
	})
}

func TestSlowClientsTimeOutAndFloodsAreRefusedInBoundedMemory(t *testing.T) {
	t.Parallel() // it mostly waits
	c := newCrowd(t, t.TempDir(), "", clients)
	p := serve(t, c.dir, "--trusted-proxy", "127.0.0.1")
	from := func(address string) string {
		return " HTTP/1.1\r\nHost: app.example.com\r\nX-Forwarded-For: " + address + "\r\nAuthorization: Bearer " + c.apiKey + "\r\nContent-Type: application/json\r\n"
	}
	silent := p.send(t, "GET /healthz HTTP/1.1\r\n")
	var slow []net.Conn
	for range 512 {
		slow = append(slow, p.send(t, "POST /v1/users"+from("192.0.2.1")+"Content-Length: 60000\r\n\r\n"+strings.Repeat(" ", 59_000)))
	}
	status := func(address string) int {
		status, _, _ := answerOn(p.send(t, "GET /healthz"+from(address)+"\r\n"))
		return status
	}
	c.eventually("the address is refused", func() bool { return status("192.0.2.1") == http.StatusTooManyRequests })
	if status("192.0.2.2") != http.StatusOK {
		t.Error("another address suffers")
	}
	t.Logf("%.0f MB at the peak", p.peakMB())
	for _, conn := range append(slow, silent) {
		must(0, conn.SetReadDeadline(time.Now().Add(time.Minute)))
		if _, err := io.ReadAll(conn); os.IsTimeout(err) {
			t.Fatal("a slow client is still connected")
		}
	}
	if status("192.0.2.1") != http.StatusOK {
		t.Error("the address did not recover")
	}
}
