package redisstore

import "github.com/redis/go-redis/v9"

// luaListed defines the Lua function listed(set, id), which does the job of SISMEMBER for a Redis
// user whose ACL may not grant that command. It uses SADD, which is as fast, and which returns 0 and
// changes nothing if id is a member. If SADD did add id, the function rebuilds the set without it.
//
// A full Redis refuses SADD as a script's first write, so the function then deletes a key that does
// not exist, and tries again. If Redis accepts no write at all, the function tries SISMEMBER, and
// as a last resort searches the whole set.
const luaListed = `
local function listed(set, id)
	local added = redis.pcall('SADD', set, id)
	if added == 0 then return true end
	if added ~= 1 then
		redis.pcall('DEL', set .. ':none')
		added = redis.pcall('SADD', set, id)
		if added == 0 then return true end
	end
	if added == 1 then
		local members, ttl = redis.call('SMEMBERS', set), redis.call('PTTL', set)
		redis.call('DEL', set)
		for _, member in ipairs(members) do
			if member ~= id then redis.call('SADD', set, member) end
		end
		if ttl >= 0 then redis.call('PEXPIRE', set, ttl) end
		return false
	end
	local found = redis.pcall('SISMEMBER', set, id)
	if type(found) == 'number' then return found == 1 end
	for _, member in ipairs(redis.call('SMEMBERS', set)) do
		if member == id then return true end
	end
	return false
end`

// The client sends a command again if its reply is lost, so each script must be
// safe to run twice, and its second reply must mean the same as its first.
//
// A full Redis refuses a script only if the script's first write needs memory. So in the
// scripts that a logout runs, the first write is a PEXPIRE, which needs none.
var (
	// These three scripts take a record's key, and as arguments its value and its TTL.
	// setRecord creates or overwrites the record. If the value is already there, it only sets the
	// TTL, which succeeds even if the first attempt filled Redis.
	setRecord = redis.NewScript(`
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`)

	// replaceRecord is like setRecord, but returns nil if the record does not exist.
	replaceRecord = redis.NewScript(`
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2], 'XX')`)

	// setEvenIfFull creates or overwrites the record even when Redis is at its maxmemory.
	setEvenIfFull = redis.NewScript(`
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`)

	// isMember has the same key, argument and reply as SISMEMBER.
	isMember = redis.NewScript(luaListed + `
return listed(KEYS[1], ARGV[1]) and 1 or 0`)

	// addToIndexes adds a session to indexes, and makes each index last at least as long as the
	// session. It returns 1, or 0 if a logout tombstone is later than the login, or if an index
	// entry or a record that must exist does not.
	//
	//	KEYS     pairs of an index and its tombstone; then, optionally, the record's key
	//	ARGV[1]  the session's ID
	//	ARGV[2]  the session's TTL, in milliseconds
	//	ARGV[3]  when the login was issued, in Unix milliseconds
	//	ARGV[4]  '1' if the session must be in the indexes already, and is not to be added
	//	ARGV[5]  with the record's key: the value that replaces the record once all indexes pass
	addToIndexes = redis.NewScript(luaListed + `
for i = 1, #KEYS - 1, 2 do
	local closed = redis.call('GET', KEYS[i + 1])
	if closed and tonumber(ARGV[3]) < tonumber(closed) then return 0 end
	if ARGV[4] ~= '1' then redis.call('SADD', KEYS[i], ARGV[1])
	elseif not listed(KEYS[i], ARGV[1]) then return 0 end
	if redis.call('PTTL', KEYS[i]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[i], ARGV[2]) end
end
if #KEYS % 2 == 1 and not redis.call('SET', KEYS[#KEYS], ARGV[5], 'PX', ARGV[2], 'XX') then return 0 end
return 1`)

	// writeTombstone writes a logout tombstone, and returns the session IDs in the index. Its keys
	// are the index and the tombstone, and its arguments the TTL and the time of the logout. If a
	// tombstone exists, the later time and the longer TTL stay.
	//
	// The index is left unchanged, so that a retry still finds the sessions if deleting them fails.
	writeTombstone = redis.NewScript(`
local at = redis.call('GET', KEYS[2])
if not at or tonumber(at) < tonumber(ARGV[2]) then at = ARGV[2] end
local ttl = redis.call('PTTL', KEYS[2])
ttl = ttl > tonumber(ARGV[1]) and string.format('%.0f', ttl) or ARGV[1]
redis.call('PEXPIRE', KEYS[2], ttl)
redis.call('SET', KEYS[2], at, 'PX', ttl)
return redis.call('SMEMBERS', KEYS[1])`)

	// claimOnce creates a once-only key, and returns 1 if this call created it. The key's value is
	// the call's random nonce, so a command that is sent again recognizes its own write, and does
	// not report a replay.
	claimOnce = redis.NewScript(`
local mark = redis.call('GET', KEYS[1])
if mark then return mark == ARGV[1] and 1 or 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1`)

	// probe runs the commands of the other scripts on each kind of key, and deletes what it wrote.
	probe = redis.NewScript(`
for i = 2, #KEYS do
	redis.call('SET', KEYS[i], 1, 'PX', 1000)
	redis.call('GET', KEYS[i])
end
redis.call('PEXPIRE', KEYS[1], 1000)
redis.call('PTTL', KEYS[1])
redis.call('SMEMBERS', KEYS[1])
redis.call('DEL', unpack(KEYS))
redis.call('SADD', KEYS[1], 1)
return redis.call('DEL', KEYS[1])`)
)
