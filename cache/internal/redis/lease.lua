-- A lease's value is its holder's token: a proxy's id, a colon and a serial number.
local key, operation, token, ttl = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local holder = redis.pcall('GET', key)

-- Returns the holder. A proxy never waits for itself, nor for a key that would not expire in time.
if operation == 'claim' then
  local proxy, left = string.match(token, '^[^:]*:'), redis.call('PTTL', key)
  if type(holder) == 'string' and left >= 0 and left <= ttl and string.sub(holder, 1, #proxy) ~= proxy then
    return holder
  end
  redis.call('SET', key, token, 'PX', ttl)
  return token
end

if holder ~= token then return 0 end
if operation == 'renew' then
  redis.call('PEXPIRE', key, ttl)
elseif operation == 'pass' then
  redis.call('SET', key, 'pass', 'PX', ttl / 4)
else
  redis.call('DEL', key)
end
return 1
