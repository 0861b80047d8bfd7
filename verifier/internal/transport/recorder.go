package transport

import "net/http"

// Recorder notes the status of a reply.
type Recorder struct {
	http.ResponseWriter
	// Status stays 0 if the handler leaves it at 200.
	Status int
}

// WriteHeader implements [http.ResponseWriter].
func (r *Recorder) WriteHeader(status int) {
	r.Status = status
	r.ResponseWriter.WriteHeader(status)
}

// Unwrap serves [http.ResponseController].
func (r *Recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
