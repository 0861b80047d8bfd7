package roster

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/keybridge/internal/rig/postgres"
	"example.com/keybridge/internal/rig/testca"
	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/account"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/server"
	"example.com/keybridge/verifier/internal/store"
)

// site is a verifier's data, and an importer on it.
type site struct {
	testing.TB
	*server.Services
	*Importer
	ctx context.Context
}

func newSite(t testing.TB, database string) site {
	s := must(server.Data{Dir: t.TempDir(), Database: database}.Open(t.Context(), server.SystemClock))
	t.Cleanup(func() { s.Store.Close() })
	must(0, s.Settings.Set(t.Context(), map[string]string{"mail.smtp": "smtp://localhost", "mail.from": "verifier@example.com"}))
	loadPolicy(t, s)
	return site{t, s, &Importer{Life: s.Life, Roles: s.Roles, Under: testca.Root(t, "Agency Root").Certificate, Progress: func(string, int, int) {}}, t.Context()}
}

func loadPolicy(t testing.TB, s *server.Services) {
	const text = "version: 1\nresources:\n  forms:\n    client: app\n    roles:\n      analyst: {permissions: [read]}\n      editor: {permissions: [write]}\n"
	must(s.Clients.CreateKey(t.Context(), "app"))
	must(s.Policies.Load(t.Context(), life.Operator.String(), text))
}

const columns = "username,email,name,edipi,upn,roles\n"

func (s site) plan(rows string) (*Plan, error) {
	return s.Plan(s.ctx, must(Read([]byte(columns+rows), Options{})))
}

func (s site) imports(rows, outcomes string) {
	s.Helper()
	plan := must(s.plan(rows))
	var got []string
	for _, step := range plan.Steps {
		got = append(got, string(step.Outcome))
	}
	if strings.Join(got, " ") != outcomes {
		s.Errorf("got %v, want %s", got, outcomes)
	}
	must(s.Apply(s.ctx, plan))
}

func (s site) refuses(rows string, complaints ...string) {
	s.Helper()
	_, err := s.plan(rows)
	if faults, _ := errors.AsType[Faults](err); len(faults) != len(complaints) {
		s.Fatalf("want %d faults, got %v", len(complaints), err)
	}
	contains(s.TB.(*testing.T), err.Error(), complaints...)
}

func (s site) user(username string) protocol.User { return must(s.Users.ByUsername(s.ctx, username)) }

// has counts events of an action, or with "mail" the messages that wait.
func (s site) has(want int, action store.Action) {
	s.Helper()
	got := 0
	for _, event := range must(s.Store.Events(s.ctx, 10_000)) {
		if event.Action == action {
			got++
		}
	}
	if action == "mail" {
		got = len(must(s.Store.Letters(s.ctx, 100)))
	}
	if got != want {
		s.Errorf("%s: got %d, want %d", action, got, want)
	}
}

func TestImport(t *testing.T) {
	postgres.OnBothEngines(t, func(t *testing.T, database func(testing.TB) string) {
		for name, test := range map[string]func(site){
			"a list is imported once, audited and with no mail": importedOnce,
			"every bad row is reported":                         everyBadRow,
			"an existing user only gains what is missing":       existingUsers,
			"roles are given once, and never taken":             givenRoles,
			"a change after the check undoes everything":        overtaken,
			"a name is kept by changes and erased on closure":   nameLife,
			"addresses that only fold alike are not the same":   lookalikeAddresses,
		} {
			t.Run(name, func(t *testing.T) { test(newSite(t, database(t))) })
		}
	})
}

func staff(count int, roles string) string {
	var rows strings.Builder
	for i := range count {
		fmt.Fprintf(&rows, "staff-%d,staff-%[1]d@example.com,Test Cardholder %[1]d,%d,,%s\n", i, 1_000_000_000+i, roles)
	}
	return rows.String()
}

func importedOnce(s site) {
	const count = 205 // more than one statement's worth
	rows := staff(count, "") + "STAFF-1,staff-1@example.com,Test Cardholder 1,1000000001"
	s.imports(rows, strings.Repeat("new ", count)+"repeated")
	s.imports(rows, strings.Repeat("unchanged ", count)+"repeated")
	s.has(count, store.UserCreated)
	s.has(count, store.CardLinked)
	s.has(0, "mail")
	user := s.user("staff-204")
	if user.Name != "Test Cardholder 204" || user.Email != "staff-204@example.com" || user.State != protocol.UserActive || user.Staff {
		s.Errorf("%+v", user)
	}
	if link, err := s.Users.LinkFor(s.ctx, "1000000204", "", [][]*x509.Certificate{{nil, s.Under}}, ""); link.UserID != user.ID {
		s.Errorf("the card finds %+v, %v", link, err)
	}
	must(0, s.Audit.Seal(s.ctx))
	if report, err := s.Audit.Verify(s.ctx, nil); err != nil || len(report.Faults) > 0 || report.Last < 2*count {
		s.Error(report, err)
	}
}

func everyBadRow(s site) {
	s.imports("old,,,1000000009", "new")
	s.refuses("a,,,1000000001\nb,no address\nA,a@example.com\nc,,,1000000001\nd,,,1000000009\ne,,,12x,nobody\nf,,\x1b[2J\n,,B",
		"row 3: The email is not", "row 4: Row 2 has the username", "row 5: Row 2 has the same EDIPI", "row 6: The EDIPI is linked to another user",
		"row 7: An EDIPI has ten", "row 7: A UPN has", "row 8: The name", "row 9: The username is missing")
	s.Under = nil
	if _, err := s.plan("a,,,,a@mil"); err == nil || !strings.Contains(err.Error(), "--under") {
		s.Errorf("a link without a CA: %v", err)
	}
	s.has(1, store.UserCreated)
}

func existingUsers(s site) {
	s.imports("a,a@example.com\nb,,Test B,1000000002", "new new")
	s.imports("A,A@example.com\nb", "unchanged unchanged")
	const differing = "a,other@example.com\nb,b@example.com,Test C,1000000003\nc"
	s.refuses(differing, `row 2: The user "a" exists with the email`, `row 3: The user "b" exists with the email`, `with the name "Test B"`, "linked to another EDIPI")
	s.SkipExisting = true
	s.imports(differing, "skipped skipped new")
	s.has(1, store.CardLinked)
	s.SkipExisting = false
	s.imports("a,,Test A,1000000001", "updated")
	s.imports("a,,Test A,1000000001", "unchanged")
	if a := s.user("a"); a.Name != "Test A" || a.Email != "a@example.com" {
		s.Errorf("%+v", a)
	}
	s.has(2, store.CardLinked)
	s.has(1, store.UserCorrected)
	s.has(1, "mail")
}

func TestAnAccountThatChoseItsOwnNameGetsNoRole(t *testing.T) {
	s := newSite(t, "")
	s.imports("a,a@example.com", "new")
	id := s.user("a").ID
	must(0, s.Store.Write(s.ctx, func(tx *store.Tx) error { return tx.NoteSelfNamed(s.ctx, id, server.SystemClock(), true) }))
	s.refuses("a,a@example.com,,,,analyst", "chose that name")
	must(0, s.Store.Write(s.ctx, func(tx *store.Tx) error { return tx.NoteEmailVerified(s.ctx, id) }))
	s.refuses("a,,,1000000001", "chose that name")
	s.imports("a,a@example.com,,,,analyst", "updated")
}

func lookalikeAddresses(s site) {
	s.imports("a,a@busineß.example", "new")
	id := s.user("a").ID
	must(0, s.Store.Write(s.ctx, func(tx *store.Tx) error {
		return errors.Join(tx.NoteSelfNamed(s.ctx, id, server.SystemClock(), true), tx.NoteEmailVerified(s.ctx, id))
	}))
	const row = "a,a@business.example,,,,analyst"
	s.refuses(row, "exists with the email")
	must(0, s.Services.Life.Correct(s.ctx, life.Operator, id, protocol.UserRequest{Username: "a", Email: "a@business.example"}))
	s.refuses(row, "chose that name")
	s.refuses("b,b@busineß.example\nb,b@business.example", "with other details")
}

func TestSomeoneElsesColumnIsNotRead(t *testing.T) {
	list := must(Read([]byte("username,Email (manager),Work email (optional)\na,boss@example.com,a@example.com\n#b,b@example.com,b@example.com"), Options{}))
	if len(list.Entries) != 1 || list.Entries[0].Email != "a@example.com" {
		t.Errorf("%+v", list)
	}
}

func givenRoles(s site) {
	s.refuses("a,,,,,analyst;owner", `row 2: Role "owner": The policy has no such role.`)
	s.imports("a,,,,,Analyst; forms/analyst|editor\nb", "new new")
	s.imports("a,,,,,editor\nb,,,,,editor", "unchanged updated")
	s.imports("a\nb,,,,,editor", "unchanged unchanged")
	s.has(3, store.RoleAssigned)
	for username, want := range map[string]int{"a": 2, "b": 1} {
		if held := must(s.Services.Roles.Assigned(s.ctx, s.user(username).ID)); len(held) != want || held[0].State != "active" {
			s.Errorf("%s has %+v", username, held)
		}
	}
}

func TestOneImportUpdatesOnlySoManyUsers(t *testing.T) {
	defer func(usual int) { maxUpdated = usual }(maxUpdated)
	maxUpdated = 1
	s := newSite(t, "")
	s.imports("a\nb", "new new")
	if _, err := s.plan("a,,Test A\nb,,Test B"); err == nil || !strings.Contains(err.Error(), "split it") {
		t.Error(err)
	}
	s.imports("a,,Test A\nb", "updated unchanged")
}

func overtaken(s site) {
	s.imports("old", "new")
	for i, meanwhile := range []func(){
		func() { s.imports("new-0", "new") },
		func() {
			must(0, s.Services.Life.Link(s.ctx, s.user("old").ID, must(account.EDIPI("1000000001")), s.Under))
		},
		func() {
			must(0, s.Services.Life.Correct(s.ctx, life.Operator, s.user("old").ID, protocol.UserRequest{Username: "renamed"}))
		},
	} {
		plan := must(s.plan(fmt.Sprintf("first\nnew-%d,,,100000000%[1]d\nold,,Test Name", i)))
		meanwhile()
		if _, err := s.Apply(s.ctx, plan); !errors.Is(err, errOvertaken) {
			s.Errorf("case %d: %v", i, err)
		}
		if _, err := s.Users.ByUsername(s.ctx, "first"); protocol.CodeOf(err) != protocol.CodeUserUnknown {
			s.Fatalf("case %d left a user behind: %v", i, err)
		}
	}
}

func nameLife(s site) {
	id := must(s.Users.Create(s.ctx, store.Client{}, protocol.UserRequest{Username: "a", Name: " Test  Cardholder"})).ID
	must(0, s.Services.Life.SuspendUser(s.ctx, life.Operator, id))
	if name := s.user("a").Name; name != "Test Cardholder" || strings.Contains(string(must(s.Store.User(s.ctx, id)).SealedName), "Test") {
		s.Errorf("the name is %q, or is not sealed", name)
	}
	must(0, s.Services.Life.Close(s.ctx, life.Operator, id))
	if left := must(s.Store.User(s.ctx, id)).SealedName; len(left) > 0 {
		s.Error("the name outlived the account")
	}
}

// BenchmarkImport times 100,000 users, from the file's bytes to the commit.
func BenchmarkImport(b *testing.B) {
	for _, engine := range []string{"sqlite", "postgres"} {
		for _, list := range []struct {
			name string
			o    Options
		}{{"plain", Options{Ignore: []string{"edipi", "roles"}}}, {"cards-and-roles", Options{}}} {
			b.Run(engine+"/"+list.name, func(b *testing.B) {
				file := []byte(columns + staff(100_000, "analyst"))
				for b.Loop() {
					b.StopTimer()
					var database string
					if engine == "postgres" {
						database = postgres.Start(b).Database(b)
					}
					s := newSite(b, database)
					b.StartTimer()
					s.measure(b, file, list.o)
				}
			})
		}
	}
}

func (s site) measure(b *testing.B, file []byte, o Options) {
	began := time.Now()
	plan := must(s.Plan(s.ctx, must(Read(file, o))))
	held := must(s.Apply(s.ctx, plan))
	b.ReportMetric(held.Seconds(), "s-in-transaction")
	if took := time.Since(began); took > time.Minute || plan.Count(Created) != 100_000 {
		b.Errorf("%d users took %v", plan.Count(Created), took)
	}
}
