package server

import (
	"time"

	"example.com/keybridge/verifier/internal/federation"
	"example.com/keybridge/verifier/internal/store"
	"example.com/keybridge/verifier/internal/web"
)

// federationWith calls meanwhile whenever the service reads the clock, which puts a change in the middle of a request.
func (f firm) federationWith(meanwhile func()) *federation.Service {
	service := *f.in.Federation
	service.Origin = testOrigin
	service.Now = func() time.Time {
		meanwhile()
		return f.in.Federation.Now()
	}
	return &service
}

func (f firm) pagesClientID() string {
	var client store.Client
	f.ok(f.in.Store.Write(f.Context(), func(tx *store.Tx) (err error) {
		client, err = tx.EnsureClient(f.Context(), store.Client{ID: "pages", Name: web.ClientName})
		return err
	}))
	return client.ID
}
