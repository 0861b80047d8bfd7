package load

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/assurance"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/web"
)

const (
	logSize, logUsers = 5_000_000, 100_003
	// logSpan is the dashboard's longest period, so that it reads all of the log.
	logSpan = 89 * 24 * time.Hour
)

// fillLog writes sealed events, one in twenty a refusal. Pages do not check MACs, so these are noise.
func (c *crowd) fillLog(database string, start time.Time) {
	noise := "randomblob(32)"
	if database != "" {
		noise = "sha256(int8send(i))"
	}
	must(c.sql(database).Exec(fmt.Sprintf(`CREATE TABLE numbered (k BIGINT PRIMARY KEY, id TEXT);
		INSERT INTO numbered SELECT ROW_NUMBER() OVER () - 1, id FROM users;
		WITH RECURSIVE n (i) AS (SELECT CAST(1 AS BIGINT) UNION ALL SELECT i + 1 FROM n WHERE i < %[1]d)
		INSERT INTO audit_events (occurred_at, action, outcome, user_id, credential_id, ceremony_id, detail, id, mac, link, position)
		SELECT %[2]d + i * %[3]d, CASE i %% 7 WHEN 0 THEN 'session_began' WHEN 1 THEN 'password_attempt' ELSE 'authentication' END,
			CASE WHEN i %% 20 > 0 THEN 'ok' WHEN i %% 3 = 0 THEN 'signature_invalid' ELSE 'ceremony_expired' END,
			id, id, id, 'stored=1 signed=2 level=AAL2', id, %[5]s, %[5]s, i + 1000000 FROM n CROSS JOIN numbered WHERE k = i %% %[4]d;
		INSERT INTO audit_counts SELECT 3600000000, occurred_at - occurred_at %% 3600000000, action, outcome, COUNT(*) FROM audit_events WHERE position > 1000000 GROUP BY 2, 3, 4;
		INSERT INTO audit_counts SELECT 86400000000, starts_at - starts_at %% 86400000000, action, outcome, SUM(events) FROM audit_counts GROUP BY 2, 3, 4;
		INSERT INTO audit_failures SELECT occurred_at - occurred_at %% 86400000000, user_id, COUNT(*) FROM audit_events WHERE outcome <> 'ok' GROUP BY 1, 2`,
		logSize, start.UnixMicro(), logSpan.Microseconds()/logSize, logUsers, noise)))
	c.rest(database)
}

func (c *crowd) administrator(id string) (token string) {
	ctx := c.Context()
	must(0, c.in.Life.SetStaff(ctx, life.Operator, id, true))
	rules := must(c.in.Settings.Current(ctx))
	must(0, c.in.Store.Write(ctx, func(tx *store.Tx) error {
		live, err := c.in.Sessions.Begin(ctx, tx, rules, session.Opening{
			ClientID: must(tx.EnsureClient(ctx, store.Client{ID: "pages", Name: web.ClientName})).ID, UserID: id, Ceiling: protocol.AAL3,
			Factor: session.Factor{Method: protocol.MethodKey, At: server.SystemClock(), Key: &assurance.Evidence{UserVerified: true}},
		})
		token = live.Token
		return err
	}))
	return token
}

// BenchmarkConsole reports the slowest of five loads of each page, with an empty log and with a full one.
func BenchmarkConsole(b *testing.B) {
	b.Run("sqlite", func(b *testing.B) { benchmarkConsole(b, "") })
	b.Run("postgres", func(b *testing.B) {
		benchmarkConsole(b, postgres.Start(b, "shared_buffers=1GB", "max_wal_size=8GB").Database(b))
	})
}

func benchmarkConsole(b *testing.B, database string) {
	c, start := newCrowd(b, b.TempDir(), database, logUsers), time.Now().Add(-logSpan)
	user := must(c.in.Users.ByUsername(b.Context(), username(0))).ID
	token := c.administrator(user)
	pages := [][2]string{
		{"dashboard-24h", "/admin"}, {"dashboard-90d", "/admin?period=90d"}, {"users", "/admin/users"}, {"user", "/admin/users/" + user},
		{"audit-newest", "/admin/audit"}, {"audit-oldest", fmt.Sprint("/admin/audit?after=", start.Add(time.Hour).UnixMicro(), "_0")},
		{"audit-user", "/admin/audit?user=" + user}, {"audit-action", "/admin/audit?action=session_began"},
		{"audit-failed", "/admin/audit?result=refused"}, {"audit-no-match", "/admin/audit?result=refused&action=registration"},
	}
	slowest := func() (took []time.Duration) {
		p := serve(b, c.dir)
		defer p.kill()
		for _, page := range pages {
			var most time.Duration
			for range 5 {
				request, began := must(http.NewRequest(http.MethodGet, p.url+page[1], nil)), time.Now()
				request.Host = strings.TrimPrefix(origin, "https://")
				request.Header.Set("Cookie", "__Host-keybridge-session="+token)
				reply := must(c.transport.RoundTrip(request)) //nolint:bodyclose // on the next line
				if body := must(io.ReadAll(reply.Body)); reply.Body.Close() != nil || reply.StatusCode != http.StatusOK {
					b.Fatalf("%s: %d %s", page[1], reply.StatusCode, body)
				}
				most = max(most, time.Since(began))
			}
			took = append(took, most)
		}
		return took
	}
	c.rest(database)
	empty := slowest()
	must(c.sql(database).Exec(`DELETE FROM audit_counts`))
	c.fillLog(database, start)
	if page := must(c.in.Store.SearchEvents(b.Context(), store.EventFilter{UserID: user, Until: time.Now().Add(-time.Hour)})); len(page.Events) < 40 {
		b.Fatal("the log was not filled as meant")
	}
	for i, full := range slowest() {
		b.Run(pages[i][0], func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(empty[i])/1e6, "empty-ms")
			b.ReportMetric(float64(full)/1e6, "5M-ms")
		})
	}
}
