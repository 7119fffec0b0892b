package retry

// Wait returns when each background job has succeeded or has been given up. No work may be added meanwhile.
func (q *Queue) Wait() { q.running.Wait() }
