package store

import (
	"context"
	"time"
)

// The audit actions of tax filing.
const (
	SignUp          Action = "sign_up"
	QuestionsSet    Action = "questions_set"
	QuestionAsked   Action = "question_asked"
	QuestionAttempt Action = "question_attempt"
	Filing          Action = "filing_checked"
	SSNDuplicate    Action = "ssn_duplicate"
)

// Questions returns a user's security questions, sealed.
func (r reader) Questions(ctx context.Context, userID string) ([]byte, error) {
	return one(ctx, r, scalar[[]byte], `SELECT sealed_set FROM questions WHERE user_id = $1`, userID)
}

// PutQuestions replaces them.
func (t *Tx) PutQuestions(ctx context.Context, userID string, sealed []byte) error {
	return t.exec(ctx, `INSERT INTO questions (user_id, sealed_set) VALUES ($1, $2) ON CONFLICT (user_id) DO UPDATE SET sealed_set = $2`, userID, sealed)
}

// RemoveQuestions removes them, if there are any.
func (t *Tx) RemoveQuestions(ctx context.Context, userID string) error {
	return t.exec(ctx, `DELETE FROM questions WHERE user_id = $1`, userID)
}

// AddSSNUse records that an account used an SSN in a year, and returns how many it has used then.
func (t *Tx) AddSSNUse(ctx context.Context, userID string, year int, index []byte) (int, error) {
	if err := t.exec(ctx, `INSERT INTO ssn_uses (ssn_index, year, user_id) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`, index, year, userID); err != nil {
		return 0, err
	}
	return one(ctx, t.reader, scalar[int], `SELECT COUNT(*) FROM ssn_uses WHERE user_id = $1 AND year = $2`, userID, year)
}

// SSNUsers returns the accounts that used an SSN in or after a year.
func (r reader) SSNUsers(ctx context.Context, index []byte, since int) ([]string, error) {
	return all(ctx, r, scalar[string], `SELECT DISTINCT user_id FROM ssn_uses WHERE ssn_index = $1 AND year >= $2`, index, since)
}

// FlagSSNDuplicate returns [ErrExists] if the account has the flag for that year.
func (t *Tx) FlagSSNDuplicate(ctx context.Context, userID string, year int) error {
	return t.change(ctx, ErrExists, `INSERT INTO ssn_flags (user_id, year) VALUES ($1, $2) ON CONFLICT DO NOTHING`, userID, year)
}

// HasSSNDuplicate reports whether an account has the flag for a year.
func (r reader) HasSSNDuplicate(ctx context.Context, userID string, year int) (bool, error) {
	return one(ctx, r, scalar[bool], `SELECT EXISTS (SELECT 1 FROM ssn_flags WHERE user_id = $1 AND year = $2)`, userID, year)
}

// ForgetSSNs removes what is older than last year.
func (t *Tx) ForgetSSNs(ctx context.Context, now time.Time) error {
	for _, table := range []string{"ssn_uses", "ssn_flags"} {
		if err := t.exec(ctx, `DELETE FROM `+table+` WHERE year < $1`, now.UTC().Year()-1); err != nil {
			return err
		}
	}
	return nil
}
