package api

import (
	"context"
	"net/http"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
)

func (s *Server) taxRoutes() []route {
	return []route{
		{"POST /v1/filings", clients, http.StatusOK, direct(s.Tax.Check), "Check a return before it is filed"},
		{"POST /v1/out-of-band/finish", clients, http.StatusOK, direct(s.Factors.FinishOutOfBand), "Verify a customer by a code or an answer"},
		{"POST /v1/out-of-band/question", clients, http.StatusOK, direct(s.Factors.AskQuestion), "Ask a security question"},
		{"POST /v1/out-of-band/send", clients, http.StatusOK, typed[protocol.OutOfBandRequest, protocol.CodeSent](s.sendOutOfBand), "Send a customer a code"},
		{"POST /v1/signups", clients, http.StatusOK, direct(s.Factors.BeginSignUp), "Begin a sign-up"},
		{"GET /v1/signups/challenge", clients, http.StatusOK, typed[noBody, protocol.BotChallenge](s.botChallenge), "Get a puzzle for the bot check"},
		{"POST /v1/signups/finish", clients, http.StatusCreated, direct(s.Factors.FinishSignUp), "Finish a sign-up"},
		{"POST /v1/users/{id}/questions", clients, http.StatusOK, typed[protocol.QuestionsRequest, protocol.FactorStatus](s.setQuestions), "Set security questions"},
	}
}

func (s *Server) sendOutOfBand(ctx context.Context, c call, body protocol.OutOfBandRequest) (protocol.CodeSent, error) {
	return s.sent(), s.Factors.SendOutOfBand(ctx, c.client, body)
}

func (s *Server) botChallenge(ctx context.Context, _ call, _ noBody) (protocol.BotChallenge, error) {
	return s.Factors.BotChallenge(ctx)
}

func (s *Server) setQuestions(ctx context.Context, c call, body protocol.QuestionsRequest) (protocol.FactorStatus, error) {
	return s.factorsAfter(ctx, c, s.as(ctx, c, protocol.SessionRequest{Session: body.Session}, func(_ *life.Service, by life.Actor) error {
		return s.Factors.SetQuestions(ctx, by, c.id, body.Questions)
	}))
}
