package factor

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
	"example.com/keybridge/verifier/internal/store"
)

const (
	questionsField = "questions.set"
	pickPurpose    = "question-pick"
	askedPurpose   = "question"
	// QuestionCount is how many security questions a user has.
	QuestionCount = 3
	answerTime    = time.Minute
	maxQuestion   = 200
	minAnswer     = 3
)

var (
	errQuestionsOff = refusal(protocol.CodeForbidden, "Security questions are not used here.", "Use a code or a key.")
	errNoQuestions  = refusal(protocol.CodeForbidden, "This account has no security questions.", "Use a code or a key, or ask an administrator for a link.")
	errStronger     = refusal(protocol.CodeForbidden, "This account has a stronger factor, which a question cannot stand in for.", "Use it, or ask an administrator for a link.")
	errCodeFirst    = refusal(protocol.CodeWrongState, "A question is asked only after a code has been sent.", "Ask for a code first.")
	errAnswerWrong  = refusal(protocol.CodeAnswerWrong, "The answer is wrong, or took more than a minute.", "Use a code, or ask for another question.")
)

// question is stored, in a sealed list.
type question struct {
	Text   string       `json:"text"`
	Answer passwordHash `json:"answer"`
}

// plainAnswer forgives case, spacing and punctuation. Stored hashes depend on it.
func plainAnswer(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.L, unicode.M, unicode.N) {
			return r
		}
		return -1
	}, cases.Fold().String(normal(text)))
}

func checkQuestions(given []protocol.Question) error {
	if len(given) != QuestionCount {
		return refusal(protocol.CodeBadRequest, "That is not three questions.", "Give exactly three, each with its answer.")
	}
	var texts, answers []string
	for i, q := range given {
		text, answer := plainAnswer(q.Question), plainAnswer(q.Answer)
		switch {
		case text == "" || len(q.Question) > maxQuestion || !typable(q.Question) || slices.Contains(texts, text):
			return refusal(protocol.CodeBadRequest, fmt.Sprintf("Question %d is empty, too long or a repeat.", i+1), "Give three different questions of up to 200 bytes.")
		case utf8.RuneCountInString(answer) < minAnswer || len(answer) > maxPassword || strings.Contains(text, answer) || slices.Contains(answers, answer):
			return refusal(protocol.CodeBadRequest, fmt.Sprintf("Answer %d is too short, a repeat, or part of its question.", i+1), "Give three different answers of at least three letters or digits.")
		}
		texts, answers = append(texts, text), append(answers, answer)
	}
	return nil
}

// SetQuestions replaces an owner's security questions. Answers are hashed as passwords are.
func (s *Service) SetQuestions(ctx context.Context, by life.Actor, userID string, given []protocol.Question) error {
	if err := s.MaySetQuestions(ctx, by, userID); err != nil {
		return err
	}
	if err := checkQuestions(given); err != nil {
		return err
	}
	leave, err := s.hasher.enter()
	if err != nil {
		return err
	}
	defer leave()
	set := make([]question, len(given))
	for i, q := range given {
		set[i] = question{strings.TrimSpace(q.Question), s.blank()}
		if set[i].Answer.Sum, err = s.hasher.sum(set[i].Answer, plainAnswer(q.Answer)); err != nil {
			return err
		}
	}
	return s.Life.Reshape(ctx, by, userID, life.Change{Action: store.QuestionsSet, What: "Your security questions were set"}, func(tx *store.Tx, user protocol.User) error {
		sealed, err := s.Ring.SealJSON(questionsField, user.ID, set)
		return errors.Join(err, tx.PutQuestions(ctx, user.ID, sealed))
	})
}

// MaySetQuestions says early whether [Service.SetQuestions] would accept the actor now.
func (s *Service) MaySetQuestions(ctx context.Context, by life.Actor, userID string) error {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil || !rules.Questions {
		return cmp.Or(err, errQuestionsOff)
	}
	return s.Life.MayReshape(ctx, by, userID, store.QuestionsSet)
}

type questionSource interface {
	Questions(ctx context.Context, userID string) ([]byte, error)
}

// questions returns none for a user who has set none.
func (s *Service) questions(ctx context.Context, from questionSource, userID string) (set []question, err error) {
	sealed, err := from.Questions(ctx, userID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	err = s.Ring.OpenJSON(questionsField, userID, sealed, &set)
	return set, err
}

// fallback takes the user's lock, and returns the questions that may stand in for a code, or says why none may.
func (s *Service) fallback(ctx context.Context, tx *store.Tx, c *check) ([]question, error) {
	if err := s.lockPassword(ctx, tx, c); err != nil {
		return nil, err
	}
	if !c.rules.Questions {
		return nil, errQuestionsOff
	}
	held, err := tx.Authenticators(ctx, c.user.ID)
	links, err2 := tx.CardLinks(ctx, c.user.ID)
	set, err3 := s.questions(ctx, tx, c.user.ID)
	byEmail, err4 := tx.SentCode(ctx, c.user.ID, emailSignIn.name)
	byText, err5 := tx.SentCode(ctx, c.user.ID, smsSignIn.name)
	switch err := errors.Join(err, err2, err3, err4, err5); {
	case err != nil:
		return nil, err
	case len(links) > 0 || c.user.Staff || slices.ContainsFunc(held, isStronger):
		return nil, errStronger
	case len(set) == 0:
		return nil, errNoQuestions
	case byEmail.SentAt.Before(c.At) && byText.SentAt.Before(c.At):
		return nil, errCodeFirst
	}
	c.code.user = c.user
	return set, nil
}

// isStronger counts a suspended factor too, or losing it would open the way to a question.
func isStronger(a store.Authenticator) bool {
	return a.State != protocol.CredentialRevoked && a.Method != protocol.MethodPassword && a.Method != protocol.MethodSMS
}

// AskQuestion picks one at random. Asking counts as a wrong try until it is
// answered, so nobody can read through the questions for free.
func (s *Service) AskQuestion(ctx context.Context, client store.Client, r protocol.OutOfBandRequest) (asked protocol.Question, err error) {
	c, err := s.resumeCheck(ctx, client, r)
	if err != nil {
		return asked, err
	}
	c.code.guess, c.code.method = ofAnswer, protocol.MethodQuestion
	err = s.decide(ctx, &c.code, store.QuestionAsked, func(tx *store.Tx) error {
		set, err := s.fallback(ctx, tx, c)
		if err != nil {
			return err
		}
		if err := s.reserve(ctx, tx, &c.code); err != nil {
			return err
		}
		pick, err := s.pick(ctx, tx, c.user.ID)
		if err != nil {
			return err
		}
		if err := s.Slips.Take(ctx, tx, askedPurpose, c.user.ID, new(question)); err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		asked = protocol.Question{Question: set[pick].Text, ExpiresAt: s.Now().Add(answerTime)}
		return s.Slips.Put(ctx, tx, askedPurpose, c.user.ID, set[pick], asked.ExpiresAt)
	})
	return asked, err
}

// pick keeps to one question until it is answered, or whoever knows one answer could ask until it came up.
func (s *Service) pick(ctx context.Context, tx *store.Tx, userID string) (at int64, err error) {
	if err := s.Slips.Peek(ctx, tx, pickPurpose, userID, &at); !errors.Is(err, store.ErrNotFound) {
		return at, err
	}
	random, err := rand.Int(rand.Reader, big.NewInt(QuestionCount))
	if err != nil {
		return 0, err
	}
	return random.Int64(), s.Slips.Put(ctx, tx, pickPurpose, userID, random.Int64(), s.Now().Add(probation))
}

// answer spends the open question on one try.
func (s *Service) answer(ctx context.Context, c *check, text string) error {
	leave, err := s.hasher.enter()
	if err != nil {
		return err
	}
	defer leave()
	var asked question
	var right bool
	err = s.Store.Write(ctx, func(tx *store.Tx) error { return s.Slips.Take(ctx, tx, askedPurpose, c.user.ID, &asked) })
	if err == nil {
		right, err = s.hasher.matches(asked.Answer, plainAnswer(text))
	}
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	// The asking may have been the last try.
	c.code.guess, c.code.last = ofAnswer, true
	return s.decide(ctx, &c.code, store.QuestionAttempt, func(tx *store.Tx) error {
		set, err := s.fallback(ctx, tx, c)
		if err != nil {
			return err
		}
		right = right && slices.ContainsFunc(set, func(q question) bool { return bytes.Equal(q.Answer.Salt, asked.Answer.Salt) })
		if err := s.settle(ctx, tx, &c.code, right, errAnswerWrong); err != nil {
			return err
		}
		if err := s.Slips.Take(ctx, tx, pickPurpose, c.user.ID, new(int64)); err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		if err := s.Life.Notify(ctx, tx, c.user, "Someone gave your password and answered a security question, in place of a code."); err != nil {
			return err
		}
		return s.pass(ctx, tx, c)
	})
}
