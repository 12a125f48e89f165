export { DECISION_CHANNEL } from './run/decision-emitter';
export type {
  AfterResponse,
  Estrela,
  HandlerContext,
  Middleware,
  MiddlewareOptions,
  PermittedOptions,
  PolicyDocument,
  PostHandler,
  PreHandler,
  ProtectOptions,
  RunAs,
  UserOf,
} from './common/api';
export { type DecisionLog, decisionLog, type DecisionLogOptions } from './audit/log/decision-log';
export type { LogRecord } from './audit/log/record';
export type {
  Action,
  AppliedPolicy,
  Decision,
  DecisionCheck,
  DecisionListener,
  DecisionPolicy,
  DecisionUse,
  Unindexed,
  Mode,
  Outcome,
  Phase,
} from './common/decision';
export { type ErrorCode, EstrelaError, type Problem } from './common/errors';
export { DEFAULT_LIMITS, type Limits } from './common/limits';
export { protect } from './protect';
