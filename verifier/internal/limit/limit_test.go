package limit

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/keybridge/verifier/internal/transport"
)

func from(address string) *http.Request { return &http.Request{RemoteAddr: address + ":1"} }

func TestAnAddressSpendsItsBurstAndThenItsRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unlimited, _ := transport.ParseRanges("", []string{"192.0.2.0/24"})
		a := NewAddresses(10, nil, unlimited)
		gets := func(address string, cost, want int) {
			t.Helper()
			c, _ := a.Enter(from(address), false)
			defer c.Leave()
			n := 0
			for n < 1000 && c.Spend(cost) == nil {
				n++
			}
			if n != want {
				t.Errorf("%s got %d, want %d", address, n, want)
			}
		}
		gets("[2001:db8::1]", Light, 200)
		gets("[2001:db8::2]", Light, 0)
		image := from("[2001:db8::1]")
		image.Header = http.Header{"Sec-Fetch-Site": {"cross-site"}, "Sec-Fetch-Dest": {"image"}}
		if c, _ := a.Enter(image, false); c.Spend(Light) != nil {
			t.Error("another site's requests share the account of the people there")
		}
		gets("192.0.2.1", Heavy, 1000)
		time.Sleep(2 * time.Second)
		c, _ := a.Enter(from("[2001:db8::1]"), false)
		c.Fine()
		gets("[2001:db8::1]", Light, 10)
		time.Sleep(time.Hour)
		gets("[2001:db8::1]", Heavy, 20)
	})
}

func TestRequestsInProgressAreBounded(t *testing.T) {
	a := NewAddresses(1, nil, nil)
	var in []Caller
	for i := range 3 * maxAtOnce {
		if c, err := a.Enter(from(fmt.Sprint("192.0.2.", i/(maxAtOnceFromOne+1))), false); err == nil {
			in = append(in, c)
		}
		if i == maxAtOnceFromOne && len(in) != maxAtOnceFromOne {
			t.Errorf("one address has %d", len(in))
		}
	}
	if _, err := a.Enter(from("198.51.100.1"), true); err != nil || len(in) != maxAtOnce-reserve {
		t.Errorf("strangers have %d, and a client gets %v", len(in), err)
	}
	in[1].Leave()
	in[0].Leave()
	if _, err := a.Enter(from("192.0.2.0"), false); err != nil {
		t.Error(err)
	}
}

func TestCeremoniesAreCountedOnlyNearTheLimit(t *testing.T) {
	now, open, asked := time.Now(), 1, 0
	c := &Ceremonies{Max: 3, Count: func(context.Context, string) (int, error) { asked++; return open, nil }}
	for i, want := range []error{nil, nil, errCeremonies, errCeremonies} {
		if err := c.Admit(t.Context(), "a", now); !errors.Is(err, want) || asked != 1 {
			t.Errorf("%d: %v, after %d counts", i, err, asked)
		}
	}
	if open = 2; c.Admit(t.Context(), "a", now.Add(time.Minute)) != nil {
		t.Error("a finished one still counts")
	}
}

func TestCallersWhomAProxyDoesNotNameHaveItsAddress(t *testing.T) {
	var log strings.Builder
	proxies, _ := transport.ParseProxies([]string{"192.0.2.0/24"})
	unlimited, _ := transport.ParseRanges("", []string{"192.0.2.1"})
	a := NewAddresses(1, proxies, unlimited)
	a.Log = slog.New(slog.NewTextHandler(&log, nil))
	limited := func(r *http.Request, probe bool) bool {
		c, _ := a.Enter(r, probe)
		defer c.Leave()
		return c.account != nil
	}
	named := from("192.0.2.1")
	named.Header = http.Header{"X-Forwarded-For": {"198.51.100.1"}}
	if !limited(named, false) || !limited(from("192.0.2.2"), true) || log.Len() > 0 {
		t.Errorf("a named caller or a probe is unlimited, or was warned of: %s", &log)
	}
	if limited(from("192.0.2.1"), false) || !limited(from("192.0.2.2"), false) {
		t.Error("--unlimited-address does not tell the proxies apart")
	}
	if strings.Count(log.String(), "X-Forwarded-For") != 1 {
		t.Errorf("want one warning: %s", &log)
	}
}

func TestTheReserveHasAnEndToo(t *testing.T) {
	unlimited, _ := transport.ParseRanges("", []string{"192.0.2.1"})
	a := NewAddresses(1, nil, unlimited)
	for i := range maxAtOnce + 1 {
		if _, err := a.Enter(from("192.0.2.1"), true); errors.Is(err, errBusy) != (i == maxAtOnce) {
			t.Fatalf("with %d in progress: %v", i, err)
		}
	}
}

func TestWhileOneCallerCountsTheOthersGoByTheLastCount(t *testing.T) {
	now, c := time.Now(), &Ceremonies{Max: 3}
	var meanwhile error
	c.Count = func(ctx context.Context, client string) (int, error) {
		meanwhile = c.Admit(ctx, client, now)
		return c.Max, nil
	}
	for i, want := range []error{nil, errCeremonies} {
		now = now.Add(time.Hour)
		if err := c.Admit(t.Context(), "a", now); !errors.Is(err, errCeremonies) || !errors.Is(meanwhile, want) {
			t.Errorf("count %d: %v, and meanwhile %v", i, err, meanwhile)
		}
	}
}
