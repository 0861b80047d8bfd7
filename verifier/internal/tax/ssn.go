package tax

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/session"
	"example.com/keybridge/verifier/internal/settings"
	"example.com/keybridge/verifier/internal/store"
)

var (
	nineDigits = regexp.MustCompile(`^\d{9}$`)
	// The SSA issues no number with these areas, group or serial. One that begins with 9 is an ITIN.
	neverIssued = regexp.MustCompile(`^(000|666|...00)|0000$`)

	errTooManySSNs = &protocol.Problem{
		Code: protocol.CodeThrottled, Detail: "This account has used too many SSNs this year.", Hint: "Check the number. For a preparer's accounts, the operator raises tax.ssn-limit.",
	}
)

// digitsOf makes an SSN the same however it was typed. Stored hashes depend on it.
func digitsOf(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.Pd, unicode.Cf) || strings.ContainsRune("./_−", r) {
			return -1
		}
		return r
	}, norm.NFKC.String(text))
}

// indexes returns keyed hashes. A plain hash of nine digits would hide nothing.
func (s *Service) indexes(primary, secondary string) (found [][]byte, err error) {
	for i, text := range []string{primary, secondary} {
		digits := digitsOf(text)
		if i == 1 && digits == "" {
			break
		}
		if !nineDigits.MatchString(digits) || neverIssued.MatchString(digits) {
			return nil, badRequest("The "+[]string{"primary", "secondary"}[i]+" SSN is no SSN or ITIN.", "Send all nine digits as text, with any leading zero.")
		}
		found = append(found, s.Index.Of("ssn_uses.ssn", digits))
	}
	return found, nil
}

// compare records an account's SSNs, flags every account that shares one, and reports
// whether this one is flagged. The year is the clock's, so no caller can choose another.
func (s *Service) compare(ctx context.Context, rules *settings.Values, live session.Session, ssns [][]byte) (bool, error) {
	year := s.Now().UTC().Year()
	// Committed before the search, so that of two accounts that file at once, one sees the other.
	if err := s.Store.Write(ctx, func(tx *store.Tx) error { return s.record(ctx, tx, rules, live.UserID, year, ssns) }); err != nil {
		return false, err
	}
	since := year
	if rules.SSNLastYear {
		since--
	}
	var accounts []string
	for _, ssn := range ssns {
		users, err := s.Store.SSNUsers(ctx, ssn, since)
		if err != nil {
			return false, err
		}
		accounts = append(accounts, users...)
	}
	slices.Sort(accounts)
	if accounts = slices.Compact(accounts); len(accounts) > 1 {
		if err := s.Store.Write(ctx, func(tx *store.Tx) error { return s.flag(ctx, tx, accounts, year) }); err != nil {
			return false, err
		}
	}
	return s.Store.HasSSNDuplicate(ctx, live.UserID, year)
}

func (s *Service) record(ctx context.Context, tx *store.Tx, rules *settings.Values, userID string, year int, ssns [][]byte) error {
	if _, err := s.Life.LockActive(ctx, tx, userID); err != nil {
		return err
	}
	for _, ssn := range ssns {
		// Without a limit, one account could test every number for being a customer's.
		if count, err := tx.AddSSNUse(ctx, userID, year, ssn); err != nil || count > rules.SSNLimit {
			return cmp.Or(err, error(errTooManySSNs))
		}
	}
	return nil
}

// flag tells each holder once a year. accounts are sorted, which is the order of locks.
func (s *Service) flag(ctx context.Context, tx *store.Tx, accounts []string, year int) error {
	for _, id := range accounts {
		user, err := s.Life.Users.Lock(ctx, tx, id)
		if err != nil {
			return err
		}
		if err = tx.FlagSSNDuplicate(ctx, id, year); err == nil {
			err = errors.Join(tx.Audit(ctx, store.Event{At: s.Now(), Action: store.SSNDuplicate, Outcome: store.OK, UserID: id}), s.Life.Notify(ctx, tx, user,
				"A Social Security number in your account is also used in another account here. If that is not you or your spouse, "+
					"report it as below, and to the IRS with Form 14039 or at https://www.identitytheft.gov/."))
		}
		if err != nil && !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	return nil
}

// Sweep forgets the SSNs that no rule can ask about any more.
func (s *Service) Sweep(ctx context.Context) error {
	return s.Store.Write(ctx, func(tx *store.Tx) error { return tx.ForgetSSNs(ctx, s.Now()) })
}
