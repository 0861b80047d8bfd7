package decision

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"math"
	"net/http"
)

const maxScoreReply = 4 << 10

// score asks the outside service. After any failure it is nil, and the rules that read it apply.
func (s *Service) score(ctx context.Context, d *decision) *int {
	score, failure := s.askScore(ctx, d)
	if failure != "" {
		s.Log.WarnContext(ctx, "there is no outside risk score, so the rules that read it apply", "reason", failure)
		return nil
	}
	return &score
}

// askScore words its own failures, since an HTTP error quotes the URL, which may hold a secret.
func (s *Service) askScore(ctx context.Context, d *decision) (score int, failure string) {
	rules, err := s.Life.Settings.Current(ctx)
	if err != nil || rules.ScoreURL == "" {
		return 0, "risk.score-url is not set"
	}
	ctx, cancel := context.WithTimeout(ctx, rules.ScoreTimeout)
	defer cancel()
	body, _ := json.Marshal(map[string]any{"decisionId": d.ID, "userId": d.UserID, "action": d.Action, "facts": d.Facts, "address": d.Place.Address}) // all checked
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, rules.ScoreURL, bytes.NewReader(body))
	if err != nil {
		return 0, "risk.score-url is no URL"
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := s.Scorer.Do(request)
	if err != nil {
		return 0, "no answer in time"
	}
	defer response.Body.Close()
	var reply struct{ Score *float64 }
	if response.StatusCode != http.StatusOK || json.NewDecoder(io.LimitReader(response.Body, maxScoreReply)).Decode(&reply) != nil ||
		reply.Score == nil || *reply.Score < 0 || *reply.Score > 100 {
		return 0, "the answer is not status 200 with a score from 0 to 100"
	}
	return int(math.Ceil(*reply.Score)), ""
}
