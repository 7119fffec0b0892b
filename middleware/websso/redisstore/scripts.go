package redisstore

import "github.com/redis/go-redis/v9"

// listed is SISMEMBER for a user who may not have that command. SADD answers the same question as
// fast, and changes nothing if the member is there. If it is not, the set is put back as it was.
//
// A full Redis takes the SADD after another write, here one to a key that does not exist. Only
// where Redis takes no write at all, and the user lacks SISMEMBER, is the whole set read.
const listed = `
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
// safe to run twice, and answer as it did the first time.
//
// A full Redis refuses a script only if its first write needs memory. What a
// logout runs therefore begins with a PEXPIRE, which needs none.
var (
	// These three take a record and its ttl.
	setRecord = redis.NewScript(`
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`)

	replaceRecord = redis.NewScript(`
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2], 'XX')`)

	setEvenIfFull = redis.NewScript(`
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])`)

	// isListed takes and answers what SISMEMBER does.
	isListed = redis.NewScript(listed + `
return listed(KEYS[1], ARGV[1]) and 1 or 0`)

	// addToSets adds a session to sets that are not closed to it, and makes them last as long. Its keys
	// are each set with its mark, and its fourth argument says that the session must be there already.
	// A record's key may come last, and then its value too: it is replaced if all of that went well.
	addToSets = redis.NewScript(listed + `
for i = 1, #KEYS - 1, 2 do
	local closed = redis.call('GET', KEYS[i + 1])
	if closed and tonumber(ARGV[3]) < tonumber(closed) then return 0 end
	if ARGV[4] ~= '1' then redis.call('SADD', KEYS[i], ARGV[1])
	elseif not listed(KEYS[i], ARGV[1]) then return 0 end
	if redis.call('PTTL', KEYS[i]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[i], ARGV[2]) end
end
if #KEYS % 2 == 1 and not redis.call('SET', KEYS[#KEYS], ARGV[5], 'PX', ARGV[2], 'XX') then return 0 end
return 1`)

	// closeSet leaves the members in place, so that another logout can finish one that failed.
	closeSet = redis.NewScript(`
local at = redis.call('GET', KEYS[2])
if not at or tonumber(at) < tonumber(ARGV[2]) then at = ARGV[2] end
local ttl = redis.call('PTTL', KEYS[2])
ttl = ttl > tonumber(ARGV[1]) and string.format('%.0f', ttl) or ARGV[1]
redis.call('PEXPIRE', KEYS[2], ttl)
redis.call('SET', KEYS[2], at, 'PX', ttl)
return redis.call('SMEMBERS', KEYS[1])`)

	// markOnce stores a value that only this call knows, and so knows its own mark.
	markOnce = redis.NewScript(`
local mark = redis.call('GET', KEYS[1])
if mark then return mark == ARGV[1] and 1 or 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1`)

	// probe uses each kind of key as the others do, and leaves nothing.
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
