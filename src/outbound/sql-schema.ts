import * as z from 'zod';
import { certificate, fn, text, timeout, withCheck } from '../policy/schema/builders.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { ParseError } from '../util/parse-error.js';

export type Row = Readonly<Record<string, unknown>>;

/** Runs a statement with its parameters, and gives the rows. A throw means that the database is down. */
export type SqlQuery = (sql: string, parameters: readonly string[]) => MaybePromise<readonly Row[]>;

/** The keys that say which database is meant. */
export const databaseKeys = {
  url: withCheck(z.string(), (value) => {
    if (!/^postgres(ql)?:\/\//.test(value))
      throw new ParseError(
        'This is not the URL of a PostgreSQL database.',
        'Write postgres://user:password@host/name. For SQLite give `path`, and for others `query`.',
      );
  }).optional(),
  ca: certificate.optional(),
  path: text.optional(),
  query: fn<SqlQuery>().optional(),
  module: text.optional(),
  timeout: timeout.optional(),
};

export type DatabaseConfig = z.output<z.ZodObject<typeof databaseKeys>>;
