import { create, type JsonObject } from '@bufbuild/protobuf';
import { type ErrorCode, type Failure, FailureSchema, OhmlineError, toErrorCode } from '@ohmline/contracts';

/** The work failed or was cancelled. The message ends with the traceback of the user's code. */
export class TaskFailedError extends OhmlineError {
  readonly code: ErrorCode;
  /** The class of the exception. */
  readonly type: string;
  /** Its own message. */
  readonly reason: string;
  readonly traceback: string;
  /** For a Python function: the exception's class and its bases, each as `module:name`. */
  readonly classes: string[];
  /** The task in which the failure began: this one, or one of its steps, children or dependencies. */
  readonly stepId: string;
  readonly stepSummary: string;

  constructor(
    readonly taskId: string,
    readonly summary: string,
    { code, type, message, traceback, classes, stepId, stepSummary }: Failure,
  ) {
    super(
      `The task "${summary}" failed with ${type}: ${message}${traceback && `\n\n${traceback.trimEnd()}`}`,
    );
    this.code = toErrorCode(code);
    this.type = type;
    this.reason = message;
    this.traceback = traceback;
    this.classes = classes;
    this.stepId = stepId || taskId;
    this.stepSummary = stepSummary || summary;
  }

  static fromJSON(json: JsonObject): TaskFailedError {
    const { taskId, summary, ...failure } = json as Record<'taskId' | 'summary', string>;
    return new TaskFailedError(taskId, summary, create(FailureSchema, failure));
  }

  toJSON(): JsonObject {
    const { taskId, summary, code, type, reason: message, traceback, classes, stepId, stepSummary } = this;
    return { taskId, summary, code, type, message, traceback, classes, stepId, stepSummary };
  }
}
