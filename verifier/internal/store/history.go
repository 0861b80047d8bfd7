package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// History is what is kept of a user's earlier visits.
type History struct {
	// SeenAt is the latest sign-in. The latest pause of a day or more ran from SleptAt to WokeAt.
	SeenAt, SleptAt, WokeAt time.Time
	// KeyUsedAt is the latest use of a key, which needs no session.
	KeyUsedAt time.Time
	// EmailVerified says that a code sent to the present address has come back.
	EmailVerified bool
	// QuestionChangedEmailAt is when a security question last admitted a new address.
	QuestionChangedEmailAt time.Time
	// WeakChangeAt is when one factor alone last added another, or changed the address.
	WeakChangeAt time.Time
	// SelfNamedAt is when the owner last chose their username or address.
	SelfNamedAt time.Time
	// ChoseUsername says that the present username was among those choices.
	ChoseUsername bool
	// Vouched says that an upstream provider has ever been linked to the user.
	Vouched bool
	// ProviderNamed says that the username is an upstream user's own word, with no believed address beside it.
	ProviderNamed bool
	// Maker is the organisation, which may be "", of the partner that made the account. It outlasts their link.
	Maker sql.NullString
}

// History returns a user's. One who never signed in was last seen when created.
func (r reader) History(ctx context.Context, userID string) (History, error) {
	return one(ctx, r, func(h *History) []any {
		return []any{micros{&h.SeenAt}, micros{&h.SleptAt}, micros{&h.WokeAt}, micros{&h.KeyUsedAt}, &h.EmailVerified, micros{&h.QuestionChangedEmailAt}, micros{&h.WeakChangeAt}, micros{&h.SelfNamedAt}, &h.ChoseUsername, &h.Vouched, &h.ProviderNamed, &h.Maker}
	}, `SELECT COALESCE(h.seen_at, u.created_at), h.slept_at, h.woke_at, (SELECT MAX(last_used_at) FROM credentials WHERE user_id = u.id),
		COALESCE(h.verified_email = u.email_index, FALSE), h.question_changed_email_at, h.weak_change_at, h.self_named_at,
		COALESCE(h.chose_username, FALSE), COALESCE(h.vouched, FALSE), COALESCE(h.provider_named, FALSE), h.maker_organisation
		FROM users u LEFT JOIN histories h ON h.user_id = u.id WHERE u.id = $1`, userID)
}

// setHistory changes a user's row, which it makes if need be. $1 is the user.
func (t *Tx) setHistory(ctx context.Context, userID, assignments string, args ...any) error {
	update := func() error {
		return t.change(ctx, ErrNotFound, `UPDATE histories SET `+assignments+` WHERE user_id = $1`, append([]any{userID}, args...)...)
	}
	if err := update(); !errors.Is(err, ErrNotFound) {
		return err
	}
	if err := t.exec(ctx, `INSERT INTO histories (user_id, seen_at) SELECT id, created_at FROM users WHERE id = $1 ON CONFLICT DO NOTHING`, userID); err != nil {
		return err
	}
	return update()
}

// NoteSignIn records a sign-in, and the pause that it ends if that was a day or more.
func (t *Tx) NoteSignIn(ctx context.Context, userID string, at time.Time) error {
	return t.setHistory(ctx, userID, `seen_at = $2, slept_at = CASE WHEN seen_at <= $3 THEN seen_at ELSE slept_at END,
		woke_at = CASE WHEN seen_at <= $3 THEN $2 ELSE woke_at END`, at.UnixMicro(), at.Add(-24*time.Hour).UnixMicro())
}

// ForgetPause drops the latest pause, once the user has been proven.
func (t *Tx) ForgetPause(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `slept_at = NULL, woke_at = NULL`)
}

// NoteEmailVerified marks the user's present address.
func (t *Tx) NoteEmailVerified(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `verified_email = (SELECT email_index FROM users WHERE id = $1)`)
}

// ForgetEmailVerified is for every change of address, since two can share an index.
func (t *Tx) ForgetEmailVerified(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `verified_email = NULL`)
}

// NoteEmailChangedByQuestion records that only a security question vouched for a new address.
func (t *Tx) NoteEmailChangedByQuestion(ctx context.Context, userID string, at time.Time) error {
	return t.setHistory(ctx, userID, `question_changed_email_at = $2`, at.UnixMicro())
}

// ForgetEmailChangedByQuestion is for an address that an administrator has since given.
func (t *Tx) ForgetEmailChangedByQuestion(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `question_changed_email_at = NULL`)
}

// NoteWeakChange sets [History.WeakChangeAt].
func (t *Tx) NoteWeakChange(ctx context.Context, userID string, at time.Time) error {
	return t.setHistory(ctx, userID, `weak_change_at = $2`, at.UnixMicro())
}

// NoteSelfNamed records that the owner chose their username or address.
func (t *Tx) NoteSelfNamed(ctx context.Context, userID string, at time.Time, username bool) error {
	return t.setHistory(ctx, userID, `self_named_at = $2, chose_username = chose_username OR $3`, at.UnixMicro(), username)
}

// NoteUsernameGiven records that someone else has replaced a user's name.
func (t *Tx) NoteUsernameGiven(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `chose_username = FALSE`)
}

// NoteProviderNamed sets [History.ProviderNamed].
func (t *Tx) NoteProviderNamed(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `provider_named = TRUE`)
}

// NoteMaker sets [History.Maker].
func (t *Tx) NoteMaker(ctx context.Context, userID, organisation string) error {
	return t.setHistory(ctx, userID, `maker_organisation = $2`, organisation)
}

// NoteVouched sets [History.Vouched].
func (t *Tx) NoteVouched(ctx context.Context, userID string) error {
	return t.setHistory(ctx, userID, `vouched = TRUE`)
}

// SelfNamed returns those of some users who may have chosen their name, and for each whether their address is verified.
func (s *Store) SelfNamed(ctx context.Context, userIDs []string) (map[string]bool, error) {
	type row struct {
		id       string
		verified bool
	}
	rows, err := among(ctx, s, func(r *row) []any { return []any{&r.id, &r.verified} }, `SELECT u.id, COALESCE(h.verified_email = u.email_index, FALSE)
		FROM histories h JOIN users u ON u.id = h.user_id WHERE (h.self_named_at IS NOT NULL OR h.provider_named) AND h.user_id IN`, userIDs)
	found := map[string]bool{}
	for _, r := range rows {
		found[r.id] = r.verified
	}
	return found, err
}

// A Sighting is an address or a device cookie, by keyed hash, from which a user was admitted.
type Sighting struct {
	Index  []byte
	Proven bool
}

// Sightings returns a user's since some time.
func (r reader) Sightings(ctx context.Context, userID string, since time.Time) ([]Sighting, error) {
	return all(ctx, r, func(s *Sighting) []any { return []any{&s.Index, &s.Proven} },
		`SELECT place_index, proven FROM sightings WHERE user_id = $1 AND seen_at > $2`, userID, since.UnixMicro())
}

// PutSightings renews sightings, and keeps only a user's latest since some time. What was proven stays so.
func (t *Tx) PutSightings(ctx context.Context, userID string, at, since time.Time, keep int, sightings ...Sighting) error {
	if err := t.exec(ctx, `DELETE FROM sightings WHERE user_id = $1 AND seen_at <= $2`, userID, since.UnixMicro()); err != nil {
		return err
	}
	for _, s := range sightings {
		if err := t.exec(ctx, `INSERT INTO sightings (user_id, place_index, proven, seen_at) VALUES ($1, $2, $3, $4)
			ON CONFLICT (user_id, place_index) DO UPDATE SET proven = sightings.proven OR $3, seen_at = $4`, userID, s.Index, s.Proven, at.UnixMicro()); err != nil {
			return err
		}
	}
	return t.exec(ctx, `DELETE FROM sightings WHERE user_id = $1 AND place_index NOT IN
		(SELECT place_index FROM sightings WHERE user_id = $1 ORDER BY seen_at DESC LIMIT $2)`, userID, keep)
}

// ForgetSightings makes every address and device new to a user.
func (t *Tx) ForgetSightings(ctx context.Context, userID string) error {
	return t.exec(ctx, `DELETE FROM sightings WHERE user_id = $1`, userID)
}

// EraseRecords removes what policies and partners keep about a user. SSN hashes stay until they
// age out, or filing and then closing the account would hide a duplicate.
func (t *Tx) EraseRecords(ctx context.Context, userID string) error {
	for _, table := range []string{"histories", "sightings", "decisions", "role_assignments", "resource_attributes", "questions", "externals"} {
		if err := t.exec(ctx, `DELETE FROM `+table+` WHERE user_id = $1`, userID); err != nil {
			return err
		}
	}
	return nil
}

// FailuresSince counts a user's refused sign-ins and step-ups, up to a limit.
func (r reader) FailuresSince(ctx context.Context, userID string, since time.Time, limit int) (int, error) {
	return one(ctx, r, scalar[int], `SELECT COUNT(*) FROM (SELECT 1 FROM audit_events WHERE user_id = $1 AND occurred_at > $2 AND outcome <> 'ok'
		AND action IN ('`+string(Authentication+"', '"+PasswordAttempt+"', '"+CodeAttempt+"', '"+QuestionAttempt+"', '"+StepUp)+`') LIMIT $3) AS failures`,
		userID, since.UnixMicro(), limit)
}
