-- Keeps one shard's tiles within its capacity. Every change to a tile and to the
-- count of it happens in one call, so any number of proxies can write at once.
-- docs/redis.md describes the index.
local index = KEYS[1]
local operation, base, newID = ARGV[1], ARGV[2], ARGV[3]
local capacity, copyTTL = tonumber(ARGV[4]), tonumber(ARGV[5])
local FIRST = 6 -- the operation's own arguments start here

local STATE, ENTRY, ENTRY_BYTES = 'state', '>I4fdB', 17
local SAMPLE, MAX_SAMPLES, HALF_LIFE = 64, 64, 16
local ADOPTED = 'done'

-- The index's state. hand is the HSCAN cursor where eviction looks next, like the hand of
-- CLOCK. adoption is the SCAN cursor of a search for tiles that a lost index had counted.
local id, used, tiles, copies, clock, hand, adoption
local evicted, samples = 0, 0

local function checksum(text) return string.sub(redis.sha1hex(text), 1, 8) end

local function reset()
  redis.call('UNLINK', index)
  id, used, tiles, copies, clock, hand, adoption = newID, 0, 0, 0, 0, '0', '0'
end

local function load()
  local state = redis.pcall('HGET', index, STATE)
  if type(state) == 'string' and string.sub(state, -8) == checksum(string.sub(state, 1, -10)) then
    id, used, tiles, copies, clock, hand, adoption = string.match(state, '^1 (%d+) (%d+) (%d+) (%d+) (%S+) (%d+) (%S+) ')
    used, tiles, copies, clock = tonumber(used), tonumber(tiles), tonumber(copies), tonumber(clock)
  end
  if not id or redis.call('HLEN', index) ~= tiles + 1 or (tiles == 0 and used > 0) then reset() end
  return state
end

local function save(before)
  local text = string.format('1 %s %.0f %.0f %.0f %.17g %s %s', id, used, tiles, copies, clock, hand, adoption)
  text = text .. ' ' .. checksum(text)
  if text ~= before then redis.call('HSET', index, STATE, text) end
end

-- jemalloc has four size classes to each doubling.
local function allocated(bytes)
  local _, exponent = math.frexp(bytes - 1)
  local step = math.max(16, 2 ^ (exponent - 3))
  return math.ceil(bytes / step) * step
end

-- The value, the name in the keyspace and in the index, and three hash table entries.
local function footprint(name, bytes)
  return allocated(bytes + 10) + allocated(#base + #name + 4) + allocated(#name + 4) + 176
end

local DAMAGED = 'damaged index'

local function decode(entry)
  if #entry ~= ENTRY_BYTES then error(DAMAGED, 0) end
  local size, score, last, copy = struct.unpack(ENTRY, entry)
  if not (size <= used and score >= 0 and score < 1e30 and last >= 0 and last <= clock and copy <= 1) then
    error(DAMAGED, 0)
  end
  return size, score, last, copy
end

local function lookUp(name)
  local entry = redis.call('HGET', index, name)
  if entry then return decode(entry) end
end

local function remember(name, size, score, last, copy)
  redis.call('HSET', index, name, struct.pack(ENTRY, size, score, last, copy))
  used, tiles, copies = used + size, tiles + 1, copies + copy
end

local function uncount(size, copy)
  used, tiles, copies = used - size, tiles - 1, copies - copy
end

local function remove(name, size, copy)
  redis.call('DEL', base .. name)
  if redis.call('HDEL', index, name) == 1 then uncount(size, copy) end
end

-- The Stat policy counts time in laps. A lap is as many requests as the shard holds tiles when full.
local function tick()
  if tiles > 0 then clock = clock + used / tiles / math.max(capacity, used) end
end

-- Evicts the lowest Stat ranks of the next tiles under the hand. The order of a hash
-- is random, so these are a fair sample.
local function evictSome(excess, spared)
  local page = redis.call('HSCAN', index, hand, 'COUNT', SAMPLE)
  hand = page[1]
  local fields, ranked, lowest = page[2], {}, nil
  for i = 1, #fields, 2 do
    local name = fields[i]
    if name ~= STATE and name ~= spared then
      local size, score, last, copy = decode(fields[i + 1])
      local age = clock - last
      local rank = (score * 2 ^ (-age / HALF_LIFE) + 0.1 / (age + 1e-9)) / math.sqrt(size)
      local tile = {rank, name, size, copy}
      ranked[#ranked + 1] = tile
      if not lowest or rank < lowest[1] then lowest = tile end
    end
  end
  local victims = 1
  if lowest and excess > 4 * used / tiles then -- far over: one tile a sample would take too long
    table.sort(ranked, function(a, b) return a[1] < b[1] end)
    victims = math.ceil(#ranked / 4)
  else
    ranked = {lowest}
  end
  for i = 1, math.min(victims, #ranked) do
    if excess <= 0 then break end
    local tile = ranked[i]
    remove(tile[2], tile[3], tile[4])
    excess, evicted = excess - tile[3], evicted + 1
  end
end

-- Gives up after a bounded amount of work, because Redis serves nobody else meanwhile.
local function makeRoom(bytes, spared)
  while used + bytes > capacity and samples < MAX_SAMPLES do
    samples = samples + 1
    evictSome(used + bytes - capacity, spared)
  end
  return used + bytes <= capacity
end

local operations = {}

-- Takes name, record, milliseconds to live and 1 for a copy, for each tile.
-- Returns how many of each kind were stored. A tile that is replaced keeps its kind.
function operations.put()
  local stored = {0, 0}
  for i = FIRST, #ARGV, 4 do
    local name, record, ttl = ARGV[i], ARGV[i + 1], tonumber(ARGV[i + 2])
    local size = footprint(name, #record)
    local oldSize, score, last, copy = lookUp(name)
    samples = math.max(0, samples - MAX_SAMPLES / 8)
    if size <= capacity and makeRoom(size - (oldSize or 0), name) then
      copy = copy or tonumber(ARGV[i + 3])
      if copy == 1 then ttl = math.min(ttl, copyTTL) end
      redis.call('SET', base .. name, record, 'PX', string.format('%.0f', ttl))
      if oldSize then uncount(oldSize, copy) else tick() end
      remember(name, size, score or 1, last or clock, copy)
      local kind = tonumber(ARGV[i + 3]) + 1
      stored[kind] = stored[kind] + 1
    end
  end
  return stored
end

-- Takes names, and counts one request for each.
function operations.touch()
  for i = FIRST, #ARGV do
    local size, score, last, copy = lookUp(ARGV[i])
    if size then
      tick()
      local gap = clock - last
      score = score * 2 ^ (-gap / HALF_LIFE) + math.min(gap, 1) + 0.25 / math.max(gap, 1)
      redis.call('HSET', index, ARGV[i], struct.pack(ENTRY, size, score, clock, copy))
    end
  end
  return {}
end

-- Takes names, and removes those that are copies.
function operations.drop()
  for i = FIRST, #ARGV do
    local size, _, _, copy = lookUp(ARGV[i])
    if copy == 1 then remove(ARGV[i], size, copy) end
  end
  return {}
end

-- Takes names, and keeps alive those that are copies. Returns for each its footprint
-- (0 if absent), when it was fetched in milliseconds, and 1 for a copy.
function operations.survey()
  local time = redis.call('TIME')
  local now, found = time[1] * 1000 + time[2] / 1000, {}
  for i = FIRST, #ARGV do
    local key, fetched = base .. ARGV[i], 0
    local size, _, _, copy = lookUp(ARGV[i])
    local times = size and redis.pcall('GETRANGE', key, 41, 64) -- of a tile record
    if type(times) == 'string' and #times == 24 then
      local started, _, keepUntil = struct.unpack('>i8i8i8', times)
      fetched = math.floor(started / 1e6)
      if copy == 1 then
        redis.call('PEXPIRE', key, string.format('%.0f', math.min(copyTTL, keepUntil / 1e6 - now)))
      end
    else
      size, copy = 0, 0
    end
    found[#found + 1], found[#found + 2], found[#found + 3] = size, fetched, copy
  end
  return found
end

-- Counts tiles that the index does not know, after it was lost.
local function adopt()
  local pattern = string.gsub(base, '[%*%?%[%]\\]', '\\%0') .. '*'
  local page = redis.call('SCAN', adoption, 'MATCH', pattern, 'COUNT', 1000)
  for _, key in ipairs(page[2]) do
    local name = string.sub(key, #base + 1)
    local bytes = redis.pcall('STRLEN', key)
    if type(bytes) == 'number' and name ~= STATE and not lookUp(name) then
      remember(name, footprint(name, bytes), 1, clock, 0)
    end
  end
  adoption = page[1] == '0' and ADOPTED or page[1]
end

-- Takes a cursor, and forgets the tiles after it that expired or that Redis evicted.
-- Returns the next cursor, and 1 if there is more to do at once.
function operations.repair()
  redis.call('HDEL', index, '') -- a full Redis lets a script go on once it has written
  if adoption ~= ADOPTED then adopt() end
  local page = redis.call('HSCAN', index, ARGV[FIRST], 'COUNT', 256)
  local fields, gone = page[2], 0
  for i = 1, #fields, 2 do
    if fields[i] ~= STATE then
      local size, _, _, copy = decode(fields[i + 1])
      if redis.call('EXISTS', base .. fields[i]) == 0 then
        remove(fields[i], size, copy)
        gone = gone + 1
      end
    end
  end
  local behind = not makeRoom(0) or adoption ~= ADOPTED or gone > #fields / 2 / 32
  return {tonumber(page[1]), behind and 1 or 0}
end

local before = load()
local ok, result = pcall(operations[operation])
if not ok and result == DAMAGED then
  reset()
  ok, result = pcall(operations[operation])
end
if not ok then
  if evicted > 0 then save(before) end
  return redis.error_reply(type(result) == 'table' and result.err or result)
end
save(before)
return {tonumber(id), used, tiles, copies, evicted, unpack(result)}
