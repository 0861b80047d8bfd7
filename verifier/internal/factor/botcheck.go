package factor

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	altcha "github.com/altcha-org/altcha-lib-go"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/store"
)

const (
	solvedPurpose = "bot-check"
	// A puzzle works in the period in which it was made, and in the next.
	puzzlePeriod = 10 * time.Minute
)

var errBotCheck = refusal(protocol.CodeBotCheckFailed, "The bot check is missing, wrong, used or too old.", "Solve a new one. The sign-up page does that with JavaScript.")

// puzzleKey changes with the period, so that making a puzzle stores nothing.
func (s *Service) puzzleKey(at time.Time) string {
	return hex.EncodeToString(s.Index.Of(solvedPurpose, fmt.Sprint(at.Truncate(puzzlePeriod).Unix())))
}

// BotChallenge returns a puzzle that costs a browser about a second, and needs no outside service.
func (s *Service) BotChallenge(ctx context.Context) (none protocol.BotChallenge, err error) {
	rules, err := s.signUpRules(ctx)
	if err != nil {
		return none, err
	}
	c, err := altcha.CreateChallenge(altcha.ChallengeOptions{Algorithm: altcha.SHA256, MaxNumber: int64(rules.SignUpWork), HMACKey: s.puzzleKey(s.Now())})
	return protocol.BotChallenge{Algorithm: c.Algorithm, Challenge: c.Challenge, MaxNumber: c.MaxNumber, Salt: c.Salt, Signature: c.Signature}, err
}

// spendPuzzle accepts a solution once.
func (s *Service) spendPuzzle(ctx context.Context, text string) error {
	var solution altcha.Payload
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(data, &solution) != nil || solution.Algorithm != string(altcha.SHA256) {
		return errBotCheck
	}
	now := s.Now()
	current, _ := altcha.VerifySolutionSafe(solution, s.puzzleKey(now), false)
	previous, _ := altcha.VerifySolutionSafe(solution, s.puzzleKey(now.Add(-puzzlePeriod)), false)
	if !current && !previous {
		return errBotCheck
	}
	err = s.Store.Write(ctx, func(tx *store.Tx) error {
		return s.Slips.Put(ctx, tx, solvedPurpose, solution.Challenge, true, now.Add(3*puzzlePeriod))
	})
	if errors.Is(err, store.ErrExists) {
		return errBotCheck
	}
	return err
}
