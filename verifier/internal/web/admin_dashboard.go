package web

import (
	"cmp"
	"slices"
	"time"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const (
	dashboardRows = 20
	// suspects is how many accounts are counted exactly. They are picked from the
	// log's running totals, which hold refusals of every kind.
	suspects = 100
)

// A tally counts attempts to sign in. Each factor that is tried is one attempt.
type tally struct{ Successes, Failures, Lockouts int }

func (t tally) Attempts() int { return t.Successes + t.Failures }

func (t *tally) add(c store.EventCount) {
	switch {
	case c.Action == store.Lockout:
		t.Lockouts += int(c.Count)
	case !slices.Contains(signInActions, c.Action):
	case c.Outcome == store.OK:
		t.Successes += int(c.Count)
	default:
		t.Failures += int(c.Count)
	}
}

var signInActions = []store.Action{store.Authentication, store.PasswordAttempt, store.CodeAttempt}

type accountTally struct {
	tally
	User protocol.User
}

type dashboard struct {
	Period   period
	Periods  []period
	Totals   tally
	Charts   []chart
	Accounts []accountTally
	Clones   []namedEvent
	Models   []store.ModelCount
	Backlog  store.Backlog
	Warnings []string
}

func (s *Site) dashboard(v *visit) (err error) {
	chosen := slices.IndexFunc(periods, func(p period) bool { return p.Name == v.query("period") })
	d := dashboard{Period: periods[max(chosen, 0)], Periods: periods}
	start := d.Period.start(s.Now())
	if err := s.recordReading(v, store.AuditViewed, "page=dashboard"); err != nil {
		return err
	}
	if d.Totals, d.Charts, err = s.charts(v, d.Period, start); err != nil {
		return err
	}
	if d.Accounts, err = s.failingAccounts(v, start); err != nil {
		return err
	}
	clones, err := s.Store.SearchEvents(v.ctx, store.EventFilter{Outcome: protocol.CodeCloneDetected, Since: start, Limit: dashboardRows})
	if err != nil {
		return err
	}
	if d.Clones, err = s.named(v, clones.Events); err != nil {
		return err
	}
	if d.Models, err = s.Store.CountModels(v.ctx, dashboardRows); err != nil {
		return err
	}
	if d.Backlog, err = s.Store.Backlog(v.ctx); err != nil {
		return err
	}
	health, err := s.Federation.Examine(v.ctx)
	if d.Warnings = health.Warnings; err != nil {
		return err
	}
	return v.render(page{Template: "admin-dashboard", Title: "Dashboard", Wide: true, Data: d})
}

func (s *Site) charts(v *visit, p period, start time.Time) (totals tally, _ []chart, _ error) {
	counts, err := s.Store.CountEvents(v.ctx, store.Span(p.step.Microseconds()), start, start.Add(time.Duration(p.steps)*p.step))
	successes, failures, lockouts := make([]int, p.steps), make([]int, p.steps), make([]int, p.steps)
	for _, c := range counts {
		var t tally
		t.add(c)
		totals.add(c)
		step := c.Start.Sub(start) / p.step
		successes[step] += t.Successes
		failures[step] += t.Failures
		lockouts[step] += t.Lockouts
	}
	return totals, []chart{
		p.chart("successes", "Successful sign-ins", start, successes),
		p.chart("failures", "Failed sign-ins", start, failures),
		p.chart("lockouts", "Lockouts", start, lockouts),
	}, err
}

func (s *Site) failingAccounts(v *visit, start time.Time) ([]accountTally, error) {
	refused, err := s.Store.MostFailures(v.ctx, start, s.Now(), suspects)
	if err != nil {
		return nil, err
	}
	var accounts []accountTally
	for _, suspect := range refused {
		counts, err := s.Store.CountUserEvents(v.ctx, suspect.UserID, start)
		if err != nil {
			return nil, err
		}
		var a accountTally
		for _, c := range counts {
			a.add(c)
		}
		if a.Failures == 0 {
			continue
		}
		if a.User, err = s.Users.ByID(v.ctx, suspect.UserID); err != nil {
			return nil, err
		}
		accounts = append(accounts, a)
	}
	slices.SortStableFunc(accounts, func(a, b accountTally) int { return cmp.Compare(b.Failures, a.Failures) })
	return accounts[:min(len(accounts), dashboardRows)], nil
}
