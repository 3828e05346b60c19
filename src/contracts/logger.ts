/** Where the gate writes its log. Each call has structured fields and a short message. pino and `console` both fit. */
export interface Logger {
  /** Logs a routine event. */
  info(fields: object, message: string): void;
  /** Logs something that an operator should look at. */
  warn(fields: object, message: string): void;
  /** Logs a failure, such as a store that cannot be reached. */
  error(fields: object, message: string): void;
  /** Logs each allowed request. Called only while `isLevelEnabled('debug')` returns true. */
  debug?(fields: object, message: string): void;
  /** Whether `debug` should be called. Without this method, it never is. */
  isLevelEnabled?(level: 'debug'): boolean;
}
