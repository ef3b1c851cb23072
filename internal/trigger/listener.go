package trigger

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	channel = "foretile"
	// readOnlyTransaction is the SQLSTATE with which a standby refuses LISTEN.
	readOnlyTransaction = "25006"
)

// longestSilence is how long the database may send nothing while it owes an answer. Only tests change it.
var longestSilence = 5 * time.Second

var (
	errSilent = fmt.Errorf("the database has not answered for %v", longestSilence)
	errPooler = errors.New("a test notification did not arrive, as happens through a pooler in transaction mode: " +
		"connect to PostgreSQL itself, or use session mode")
)

// A Listener is a connection that hears the triggers. It is for one goroutine, and an error ends its use.
type Listener struct {
	conn  *pgconn.PgConn
	heard func(notification []byte)
	// echoChannel is this connection's own, on which it tells when it has heard all that came before.
	echoChannel string
	echoed      bool
	silence     *time.Timer // runs while an answer is owed
}

// Listen connects, and proves that notifications arrive. The listener's methods call heard with each of the triggers'.
func (d *Database) Listen(ctx context.Context, heard func(notification []byte)) (*Listener, error) {
	l, err := d.connect(ctx)
	if err != nil {
		return nil, err
	}
	l.heard = heard
	if err = l.testFrom(ctx, d); err == nil {
		// Not before the test, since a pooler would pass these on to its other clients.
		err = l.exec(ctx, "SET search_path = pg_catalog", "SET default_transaction_isolation = 'read committed'", "LISTEN "+channel)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (d *Database) connect(ctx context.Context) (*Listener, error) {
	l := &Listener{echoChannel: channel + "_" + strings.ToLower(rand.Text())}
	config := d.config.Copy()
	config.OnNotification = func(_ *pgconn.PgConn, n *pgconn.Notification) {
		if n.Channel == l.echoChannel {
			l.echoed = true
		} else if n.Channel == channel && l.heard != nil {
			l.hear([]byte(n.Payload))
		}
	}
	var err error
	if l.conn, err = pgconn.ConnectConfig(ctx, config); err != nil {
		return nil, errors.New(strings.Join(strings.Fields(err.Error()), " ")) // it has a line for each attempt
	}
	return l, nil
}

// testFrom uses a second connection, since even through a pooler a session hears itself.
func (l *Listener) testFrom(ctx context.Context, d *Database) error {
	err := l.exec(ctx, "LISTEN "+l.echoChannel)
	if refusal, isRefusal := errors.AsType[*pgconn.PgError](err); isRefusal && refusal.Code == readOnlyTransaction {
		return errors.New("the server is a standby, which gets no notifications: connect to the primary")
	} else if err != nil {
		return err
	}
	sender, err := d.connect(ctx)
	if err != nil {
		return err
	}
	defer sender.Close()
	if err = sender.exec(ctx, "NOTIFY "+l.echoChannel); err != nil {
		return err
	}
	if err = l.awaitEcho(ctx); errors.Is(err, errSilent) {
		return errPooler
	}
	return err
}

// Close ends the connection.
func (l *Listener) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = l.conn.Close(ctx)
}

// Wait returns after one notification, or with no error when the time is up.
func (l *Listener) Wait(ctx context.Context, longest time.Duration) error {
	waiting, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	if err := l.conn.WaitForNotification(waiting); !pgconn.Timeout(err) || l.conn.IsClosed() {
		return err
	}
	return ctx.Err()
}

// Drain hears every transaction that has committed by now. Notifications arrive in the order of their commits.
func (l *Listener) Drain(ctx context.Context) error {
	l.echoed = false
	if err := l.exec(ctx, "NOTIFY "+l.echoChannel); err != nil {
		return err
	}
	return l.awaitEcho(ctx)
}

func (l *Listener) awaitEcho(ctx context.Context) error {
	return l.unlessSilent(ctx, func(ctx context.Context) (err error) {
		for !l.echoed && err == nil {
			err = l.conn.WaitForNotification(ctx)
		}
		return err
	})
}

// hear does not count the time that heard takes as the database's silence.
func (l *Listener) hear(notification []byte) {
	if l.silence != nil && l.silence.Stop() {
		defer l.silence.Reset(longestSilence)
	}
	l.heard(notification)
}

// unlessSilent gives up on a dead connection, but not on a long backlog of notifications.
func (l *Listener) unlessSilent(ctx context.Context, await func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	l.silence = time.AfterFunc(longestSilence, func() { cancel(errSilent) })
	defer l.silence.Stop()
	err := await(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (l *Listener) exec(ctx context.Context, statements ...string) error {
	return l.unlessSilent(ctx, func(ctx context.Context) error { return l.conn.Exec(ctx, strings.Join(statements, ";")).Close() })
}

// query calls each with the values of every row, as text that lasts only for the call.
func (l *Listener) query(ctx context.Context, sql string, each func(row [][]byte), parameters ...string) error {
	var values [][]byte
	for _, parameter := range parameters {
		values = append(values, []byte(parameter))
	}
	return l.unlessSilent(ctx, func(ctx context.Context) error {
		rows := l.conn.ExecParams(ctx, sql, values, nil, nil, nil)
		for rows.NextRow() {
			each(rows.Values())
		}
		_, err := rows.Close()
		return err
	})
}
