package main

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/uuid"

	authctx "github.com/upvsauth/upvsauth/context"
)

const (
	maxUpload  = 10 << 20
	maxFilings = 100
	euroPerBin = 42
)

type filing struct {
	subject        uuid.UUID
	By, Address    string
	Bins, Euro     int
	Attachment     string
	AttachmentSize int64
}

// register keeps the latest filings in memory.
type register struct {
	mu   sync.Mutex
	list []filing
}

func (g *register) add(f filing) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.list = append(g.list[max(0, len(g.list)-maxFilings+1):], f)
}

func (g *register) of(subject uuid.UUID) []filing {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.list), func(f filing) bool { return f.subject != subject })
}

// limitUpload stands before the guard that reads the form.
func limitUpload(next http.Handler) http.Handler { return http.MaxBytesHandler(next, maxUpload) }

func (s *service) home(w http.ResponseWriter, r *http.Request) {
	v := s.view(r)
	v.Filings, v.Filed = s.filings.of(v.Principal.Subject.ID), r.URL.Query().Has("filed")
	render(w, http.StatusOK, "home", v)
}

func (s *service) form(w http.ResponseWriter, r *http.Request) {
	v := s.view(r)
	v.Form.Bins = 1
	render(w, http.StatusOK, "form", v)
}

func (s *service) file(w http.ResponseWriter, r *http.Request) {
	p, _ := authctx.From(r.Context())
	f := filing{subject: p.Subject.ID, By: p.Actor.Name, Address: strings.TrimSpace(r.PostFormValue("address"))}
	f.Bins, _ = strconv.Atoi(r.PostFormValue("bins"))
	if f.Address == "" || len(f.Address) > 1000 || f.Bins < 1 || f.Bins > 99 {
		v := s.view(r)
		v.Form, v.Invalid = f, true
		render(w, http.StatusUnprocessableEntity, "form", v)
		return
	}
	if upload, header, err := r.FormFile("attachment"); err == nil {
		f.Attachment, f.AttachmentSize = header.Filename, header.Size
		_ = upload.Close()
	}
	f.Euro = f.Bins * euroPerBin
	s.filings.add(f)
	http.Redirect(w, r, "/?filed", http.StatusSeeOther)
}
