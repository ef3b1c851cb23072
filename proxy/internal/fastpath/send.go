package fastpath

import (
	"net/http"
	"sync"
	"time"

	"foretile/internal/splice"
)

// scratch has the buffers for one answer. They are pooled, so that an idle connection holds none.
type scratch struct {
	answer Answer
	head   []byte
	date   []byte
	second int64 // of date
}

var scratches = sync.Pool{New: func() any { return &scratch{} }}

// send writes the answer to the next HTTP/1.1 request, and moves past that request.
func (c *conn) send(s *scratch, now time.Time) (err error) {
	c.unread = c.unread[c.length:]
	if c.tls != nil {
		err = c.writeEncrypted(s.renderHead(now), s.answer.Body)
	} else {
		err = c.socket.writeAnswer(s.renderHead(now), s.answer.Body, s.answer.Pipe)
	}
	if s.answer.Hold != nil {
		s.answer.Hold.Release()
	}
	s.answer.reset()
	return err
}

func (s *scratch) renderHead(now time.Time) []byte {
	status := s.answer.Status
	b := append(s.head[:0], "HTTP/1.1 "...)
	b = append(appendStatus(b, status), ' ')
	b = append(append(b, http.StatusText(status)...), "\r\n"...)
	s.head = append(append(s.appendDateLine(b, now), s.answer.Header...), "\r\n"...)
	return s.head
}

func appendStatus(b []byte, status int) []byte {
	return append(b, byte('0'+status/100), byte('0'+status/10%10), byte('0'+status%10))
}

func (s *scratch) appendDateLine(b []byte, now time.Time) []byte {
	if second := now.Unix(); second != s.second {
		s.date, s.second = now.UTC().AppendFormat(s.date[:0], http.TimeFormat), second
	}
	return append(append(append(b, "Date: "...), s.date...), "\r\n"...)
}

// writeAnswer sends a response at once if the socket has room, and else waits for the client. pipe may be nil.
func (s *socket) writeAnswer(head, body []byte, pipe *splice.Pipe) error {
	sent := s.tryAnswer(head, body, pipe)
	// The rest is sent as ordinary bytes, so that a slow client keeps no pipe.
	if err := pipe.Fill(); err != nil || sent == len(head)+len(body) {
		return err
	}
	ofHead := min(sent, len(head))
	return s.writeBefore(time.Now().Add(s.writeTimeout), head[ofHead:], body[sent-ofHead:])
}
