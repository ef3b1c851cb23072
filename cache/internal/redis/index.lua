-- Keeps one shard's tiles within its capacity. Every change to a tile and to the
-- count of it happens in one call, so any number of proxies can write at once.
-- docs/formats/redis.md describes the index.
--
-- It touches no key but those in KEYS: the index, and then tiles. So work on tiles that only
-- the index knows of takes two calls, and the second checks again what the first found.
local index = KEYS[1]
local operation, baseLength, newID = ARGV[1], tonumber(ARGV[2]), ARGV[3]
local capacity, copyTTL = tonumber(ARGV[4]), tonumber(ARGV[5])
local FIRST = 6 -- the operation's own arguments start here

local STATE, ENTRY, ENTRY_BYTES = 'state', '>I4fdB', 17
local SAMPLE, MAX_SAMPLES, HALF_LIFE = 64, 64, 16
local ADOPTED = 'done'

-- The index's state. hand is the HSCAN cursor where eviction looks next, like the hand of
-- CLOCK. adoption is the SCAN cursor of a search for tiles that a lost index had counted.
local id, used, tiles, copies, clock, hand, adoption
local evicted = 0

local function nameOf(key) return string.sub(key, baseLength + 1) end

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
  return allocated(bytes + 10) + allocated(baseLength + #name + 4) + allocated(#name + 4) + 176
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

local function remove(key, size, copy)
  redis.call('DEL', key)
  if redis.call('HDEL', index, nameOf(key)) == 1 then uncount(size, copy) end
end

-- A full Redis lets a script go on once it has written, and a replica refuses even this.
local function startWriting() redis.call('HDEL', index, '') end

-- The Stat policy counts time in laps. A lap is as many requests as the shard holds tiles when full.
local function tick()
  if tiles > 0 then clock = clock + used / tiles / math.max(capacity, used) end
end

-- Adds to victims the lowest Stat ranks of the next tiles under the hand, and returns their size.
-- The order of a hash is random, so these are a fair sample.
local function chooseSome(excess, passedOver, victims)
  local page = redis.call('HSCAN', index, hand, 'COUNT', SAMPLE)
  hand = page[1]
  local fields, ranked, lowest = page[2], {}, nil
  for i = 1, #fields, 2 do
    local name = fields[i]
    if not passedOver[name] then
      local size, score, last = decode(fields[i + 1])
      local age = clock - last
      local rank = (score * 2 ^ (-age / HALF_LIFE) + 0.1 / (age + 1e-9)) / math.sqrt(size)
      local tile = {rank, name, size}
      ranked[#ranked + 1] = tile
      if not lowest or rank < lowest[1] then lowest = tile end
    end
  end
  local wanted, freed = 1, 0
  if lowest and excess > 4 * used / tiles then -- far over: one tile a sample would take too long
    table.sort(ranked, function(a, b) return a[1] < b[1] end)
    wanted = math.ceil(#ranked / 4)
  else
    ranked = {lowest}
  end
  for i = 1, math.min(wanted, #ranked) do
    if freed >= excess then break end
    local name = ranked[i][2]
    victims[#victims + 1], passedOver[name], freed = name, true, freed + ranked[i][3]
  end
  return freed
end

-- Each operation returns a list of numbers, and may return a list of names.
local operations = {}

-- Takes tiles, with the length of each one's record and how many times over to make room for it. Returns the names
-- of tiles to evict for that. It does not count on the room that is free now, since another proxy may take that first.
-- It gives up after a bounded amount of work, because Redis serves nobody else meanwhile.
function operations.choose()
  startWriting()
  local passedOver, victims = {[STATE] = true}, {}
  local excess, samples = math.max(0, used - capacity), 0
  local function cover()
    while excess > 0 and samples < MAX_SAMPLES and #victims < tiles do
      samples = samples + 1
      excess = excess - chooseSome(excess, passedOver, victims)
    end
  end
  for i = 2, #KEYS do passedOver[nameOf(KEYS[i])] = true end
  cover()
  for i = 2, #KEYS do
    local name, at = nameOf(KEYS[i]), FIRST + 2 * (i - 2)
    local size = footprint(name, tonumber(ARGV[at]))
    if size <= capacity then
      excess = excess + math.max(0, size - (lookUp(name) or 0)) * tonumber(ARGV[at + 1])
      samples = math.max(0, samples - MAX_SAMPLES / 8)
      cover()
    end
  end
  return {}, victims
end

local STORED, NO_ROOM, TOO_LARGE = 1, 2, 3
local COPY, SIBLING = 1, 2

-- Takes tiles, with the record, milliseconds to live and kind of each, and then more tiles to evict
-- as far as that is needed. Returns what became of each of the first. A tile that is replaced keeps its score, and
-- stays a copy or not. A new one counts as requested once, unless it is only a sibling of the tile that was wanted.
function operations.put()
  local count, outcomes = (#ARGV - FIRST + 1) / 3, {}
  local victim = 2 + count
  local function makeRoom(bytes)
    while used + bytes > capacity and KEYS[victim] do
      local size, _, _, copy = lookUp(nameOf(KEYS[victim]))
      if size then
        remove(KEYS[victim], size, copy)
        evicted = evicted + 1
      end
      victim = victim + 1
    end
    return used + bytes <= capacity
  end
  makeRoom(0)
  for i = 1, count do
    local key, at = KEYS[1 + i], FIRST + 3 * (i - 1)
    local name, record, ttl = nameOf(key), ARGV[at], tonumber(ARGV[at + 1])
    local size = footprint(name, #record)
    local oldSize, score, last, copy = lookUp(name)
    if size > capacity then
      outcomes[i] = TOO_LARGE
    elseif not makeRoom(size - (oldSize or 0)) then
      outcomes[i] = NO_ROOM
    else
      local kind = tonumber(ARGV[at + 2])
      copy = copy or (kind == COPY and 1 or 0)
      if copy == 1 then ttl = math.min(ttl, copyTTL) end
      redis.call('SET', key, record, 'PX', string.format('%.0f', ttl))
      if oldSize then uncount(oldSize, copy) else tick() end
      remember(name, size, score or (kind == SIBLING and 0 or 1), last or clock, copy)
      outcomes[i] = STORED
    end
  end
  return outcomes
end

-- Takes tiles, and counts one request for each.
function operations.touch()
  for i = 2, #KEYS do
    local name = nameOf(KEYS[i])
    local size, score, last, copy = lookUp(name)
    if size then
      tick()
      local gap = clock - last
      if score == 0 then -- a sibling's first request
        score = 1
      else
        score = score * 2 ^ (-gap / HALF_LIFE) + math.min(gap, 1) + 0.25 / math.max(gap, 1)
      end
      redis.call('HSET', index, name, struct.pack(ENTRY, size, score, clock, copy))
    end
  end
  return {}
end

-- Takes tiles, and removes those that are copies.
function operations.drop()
  for i = 2, #KEYS do
    local size, _, _, copy = lookUp(nameOf(KEYS[i]))
    if copy == 1 then remove(KEYS[i], size, copy) end
  end
  return {}
end

-- Takes tiles, and keeps alive those that are copies. Returns for each its footprint
-- (0 if absent), when it was fetched in milliseconds, and 1 for a copy.
function operations.survey()
  local time = redis.call('TIME')
  local now, found = time[1] * 1000 + time[2] / 1000, {}
  for i = 2, #KEYS do
    local key, fetched = KEYS[i], 0
    local size, _, _, copy = lookUp(nameOf(key))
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

-- Takes the keys that one SCAN found, and its cursor before and after. Counts those that the index does not know.
function operations.adopt()
  startWriting()
  for i = 2, #KEYS do
    local name, bytes = nameOf(KEYS[i]), redis.pcall('STRLEN', KEYS[i])
    if type(bytes) == 'number' and bytes > 0 and name ~= STATE and not lookUp(name) then
      remember(name, footprint(name, bytes), 1, clock, 0)
    end
  end
  if adoption == ARGV[FIRST] then -- else another proxy got further, or the index was lost again
    adoption = ARGV[FIRST + 1] == '0' and ADOPTED or ARGV[FIRST + 1]
  end
  return {}
end

-- Takes tiles, and forgets those that expired or that Redis evicted. Returns how many they were.
function operations.sweep()
  startWriting()
  local gone = 0
  for i = 2, #KEYS do
    local size, _, _, copy = lookUp(nameOf(KEYS[i]))
    if size and redis.call('EXISTS', KEYS[i]) == 0 then
      remove(KEYS[i], size, copy)
      gone = gone + 1
    end
  end
  return {gone}
end

local before = load()
local ok, numbers, names = pcall(operations[operation])
if not ok and numbers == DAMAGED then
  reset()
  ok, numbers, names = pcall(operations[operation])
end
if not ok then -- numbers is then the error
  if evicted > 0 then save(before) end
  return redis.error_reply(type(numbers) == 'table' and numbers.err or numbers)
end
save(before)
return {{tonumber(id), used, tiles, copies, evicted}, adoption, numbers, names or {}}
