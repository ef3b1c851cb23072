package fastpath

import (
	"context"

	"foretile/internal/budget"
	"foretile/internal/splice"
)

// Responder answers the requests that do not need the Handler.
type Responder interface {
	// Respond fills in the answer and reports true, or reports false and leaves the request to
	// the Handler, having counted and logged nothing. It may keep the request's strings only in its Notes.
	Respond(request *Request, answer *Answer) bool
}

// Answer is a response from the fast path.
type Answer struct {
	Status int
	// Header comes in empty, to have "Name: value\r\n" lines appended. The loop adds Date.
	Header []byte
	Body   []byte
	// Pipe, if set, holds the body. Body then has the right length, but its bytes are valid only after Pipe.Fill.
	// It is only for an Unencrypted request that is answered at once.
	Pipe *splice.Pipe
	// Hold, if set, is released once Body has been sent, or cannot be.
	Hold budget.Releaser
	// Spare is a buffer for the Responder to use and grow, which Body may point into. It comes
	// back with a later answer, once this one has been sent.
	Spare []byte
	// Later is set, in place of all else, for a deferred answer: one that has to be waited for. Its context
	// ends if the client leaves. After an error the Handler gets the request, and Failure the error.
	Later func(context.Context) (Answer, error)
	// Abandon may be set with Later, and gives back what that holds. The loop calls exactly one of the two.
	Abandon func()
}

// reset empties an answer, and keeps its buffers.
func (a *Answer) reset() {
	a.Status, a.Header, a.Body, a.Pipe, a.Hold, a.Later, a.Abandon = 0, a.Header[:0], nil, nil, nil, nil, nil
}
