package session

import "time"

// View is a session as players and operators see it in JSON.
type View struct {
	ID           string `json:"id"`
	User         string `json:"user"`
	Seq          int64  `json:"seq"`
	CreatedAt    string `json:"created_at"`
	LastActiveAt string `json:"last_active_at"`
	IP           string `json:"ip"`
	UserAgent    string `json:"user_agent"`
	Connected    bool   `json:"connected"`
}

// View leaves out all that is private to the guard.
func (s *Session) View() View {
	return View{
		ID:           s.ID,
		User:         s.User,
		Seq:          s.Seq,
		CreatedAt:    FormatTime(s.CreatedAt),
		LastActiveAt: FormatTime(s.LastActiveAt),
		IP:           s.IP,
		UserAgent:    s.UserAgent,
		Connected:    s.Connected,
	}
}

// Views never returns nil, so that an empty list is [] in JSON.
func Views(sessions []Session) []View {
	views := make([]View, len(sessions))
	for i := range sessions {
		views[i] = sessions[i].View()
	}
	return views
}

// FormatTime gives RFC 3339 in UTC with milliseconds, which also sorts as text.
func FormatTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
