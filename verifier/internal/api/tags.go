package api

import (
	"context"
	"net/http"

	"example.com/keybridge/protocol"
	"example.com/keybridge/verifier/internal/life"
)

func (s *Server) tagRoutes() []route {
	return []route{
		{"POST /v1/tags/checks", clients, http.StatusOK, typed[protocol.TagCheckRequest, protocol.Authentication](s.beginTagCheck), "Begin to check a device tag"},
		{"POST /v1/tags/checks/{id}/finish", clients, http.StatusOK, typed[protocol.FinishTagCheckRequest, protocol.TagProof](s.finishTagCheck), "Trade a device tag's answer for a proof"},
		{"POST /v1/tags/enrolments", clients, http.StatusOK, typed[protocol.SessionRequest, protocol.Registration](s.beginTagEnrolment), "Begin to enrol a device tag"},
		{"POST /v1/tags/enrolments/{id}/finish", clients, http.StatusCreated, typed[protocol.FinishRegistrationRequest, protocol.DeviceTag](s.finishTagEnrolment), "Finish enrolling a device tag"},
		{"GET /v1/users/{id}/tags", clients, http.StatusOK, typed[noBody, protocol.DeviceTagList](s.deviceTags), "List a user's device tags"},
		{"POST /v1/users/{id}/tags/remove", clients, http.StatusOK, typed[protocol.TagRemovalRequest, protocol.DeviceTagList](s.removeTag), "Remove a device tag"},
	}
}

func (s *Server) beginTagCheck(ctx context.Context, c call, body protocol.TagCheckRequest) (protocol.Authentication, error) {
	return s.Tags.BeginCheck(ctx, c.client, body.Username)
}

func (s *Server) finishTagCheck(ctx context.Context, c call, body protocol.FinishTagCheckRequest) (protocol.TagProof, error) {
	return s.Tags.FinishCheck(ctx, c.client, c.id, body.Credential)
}

func (s *Server) beginTagEnrolment(ctx context.Context, c call, body protocol.SessionRequest) (protocol.Registration, error) {
	return s.Tags.BeginEnrolment(ctx, c.client, body.Session)
}

func (s *Server) finishTagEnrolment(ctx context.Context, c call, body protocol.FinishRegistrationRequest) (protocol.DeviceTag, error) {
	return s.Tags.FinishEnrolment(ctx, c.client, c.id, body.Credential)
}

func (s *Server) deviceTags(ctx context.Context, c call, _ noBody) (protocol.DeviceTagList, error) {
	return s.Tags.List(ctx, c.id)
}

func (s *Server) removeTag(ctx context.Context, c call, body protocol.TagRemovalRequest) (protocol.DeviceTagList, error) {
	if err := s.Tags.Remove(ctx, life.Actor{ClientID: c.client.ID}, c.id, body.Tag); err != nil {
		return protocol.DeviceTagList{}, err
	}
	return s.Tags.List(ctx, c.id)
}
