import { displayPath } from '../match/characters.js';
import { ListChangingError, ListNotLoadedError } from '../match/matcher.js';
import type { Reading } from '../match/readings.js';
import type { MatchTable, TableMatch } from '../match/table.js';
import type { Exchange } from './exchange.js';

/** A suffix for a reason that names the reading. Empty for the path as spelled. */
export function describeReading(reading: Reading, { request }: Exchange): string {
  return reading === request.readings[0] && reading.name === 'as spelled'
    ? ''
    : ` when read as ${displayPath(reading.ignoreCase ? reading.folded : reading.path)} (${reading.name})`;
}

/**
 * The rows that must be considered for a reading: normally only the first match, or undefined if there is none. While a
 * list is not loaded, the rows that might match come before it.
 */
export function lookUp<Value>(
  table: MatchTable<Value>,
  reading: Reading,
  exchange: Exchange,
): (TableMatch<Value> | undefined)[] {
  try {
    return [table.find(exchange.request, reading)];
  } catch (error) {
    if (!(error instanceof ListNotLoadedError)) throw error;
    if (!(error instanceof ListChangingError)) exchange.listUncertainty = error.message;
    return table.findPossible(exchange.request, reading);
  }
}
