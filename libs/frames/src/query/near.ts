import { InvalidArgumentError, isPlainObject, show } from '@ohmline/contracts';
import { type Nearness, predicate } from './conditions.js';
import { listOf, numberOf } from './nested.js';
import { computed, type Term, unfit } from './terms.js';

/** MongoDB's, so that both layouts measure alike. */
const EARTH_RADIUS_METRES = 6_378_100;

/** A pair or a GeoJSON point, as longitude and latitude. */
export function pointOf(value: unknown): [number, number] | undefined {
  const pair = isPlainObject(value) ? value.coordinates : value;
  const [longitude = NaN, latitude = NaN] = Array.isArray(pair) ? pair.slice(0, 2).map(toNumber) : [];
  return Math.abs(longitude) <= 180 && Math.abs(latitude) <= 90 ? [longitude, latitude] : undefined;
}

export function near(term: Term, value: unknown): Term {
  if (term.column.type !== 'json') throw unfit('near', term, '[longitude, latitude] pairs or GeoJSON points');
  const wanted = parseNearness(value);
  const pair = listOf(
    computed(`coalesce(json_extract(${term.sql}, '/coordinates'), ${term.sql}::JSON)`, 'json'),
  );
  const coordinate = (position: number): string =>
    numberOf(computed(`json_extract(pair, '$[${position}]')`, 'json')).sql;
  const haversine =
    `pow(sin(radians(latitude - (${wanted.latitude})) / 2), 2) + cos(radians(latitude)) * ` +
    `cos(radians(${wanted.latitude})) * pow(sin(radians(longitude - (${wanted.longitude})) / 2), 2)`;
  const metres = `CASE WHEN abs(longitude) <= 180 AND abs(latitude) <= 90 THEN ${2 * EARTH_RADIUS_METRES} * asin(sqrt(least(1, ${haversine}))) END`;
  const distance = given(
    'pair',
    pair,
    given('longitude', coordinate(0), given('latitude', coordinate(1), metres)),
  );
  const condition = term.origin && { type: 'near' as const, place: term.origin.place, ...wanted };
  const within = predicate(
    `${distance} BETWEEN ${wanted.minMetres} AND '${wanted.maxMetres}'::DOUBLE`,
    condition,
    term,
  );
  return { ...within, predicate: { condition, distance } };
}

/** SQL has no local names, but a lambda's parameter serves as one. */
function given(name: string, value: string, body: string): string {
  return `list_transform([${value}], lambda ${name}: ${body})[1]`;
}

function toNumber(value: unknown): number {
  return typeof value === 'number' || typeof value === 'bigint' ? Number(value) : NaN;
}

function parseNearness(value: unknown): Omit<Nearness, 'type' | 'place'> {
  const listed =
    typeof value === 'string' ? value.split(',').map((part) => (part.trim() ? Number(part) : NaN)) : value;
  const { location, mind, maxd, ...others }: Record<string, unknown> = Array.isArray(listed)
    ? {
        location: listed,
        mind: listed.length > 3 ? (listed[2] as unknown) : 0,
        maxd: listed.slice(2).at(-1) as unknown,
        ...(listed.length > 4 && { listed }),
      }
    : isPlainObject(listed) && 'location' in listed
      ? listed
      : { location: listed };
  const point = pointOf(location);
  const minMetres = toNumber(mind ?? 0);
  const maxMetres = toNumber(maxd ?? Infinity);
  if (
    point &&
    Object.keys(others).length === 0 &&
    Number.isFinite(minMetres) &&
    minMetres >= 0 &&
    maxMetres >= minMetres
  ) {
    return { longitude: point[0], latitude: point[1], minMetres, maxMetres };
  }
  throw new InvalidArgumentError(
    `near cannot take ${show(value)}. Give it (longitude, latitude), with perhaps a maximum or a minimum ` +
      'and a maximum in metres; or {location, mind, maxd}.',
  );
}
