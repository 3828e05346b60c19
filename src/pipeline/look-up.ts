import { displayPath } from '../match/characters.js';
import { ListChangingError, ListNotLoadedError } from '../match/matcher.js';
import type { Reading } from '../match/readings.js';
import type { MatchTable, TableMatch } from '../match/table.js';
import type { Exchange } from './exchange.js';

/** Names a reading in a reason, unless it is the only one. */
export function describeReading(reading: Reading, { request }: Exchange): string {
  return reading === request.readings[0] && reading.name === 'as spelled'
    ? ''
    : ` when read as ${displayPath(reading.ignoreCase ? reading.folded : reading.path)} (${reading.name})`;
}

/** The row that takes a reading. While a list is not known, the rows that might take it come before it. */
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
