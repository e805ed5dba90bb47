# Add this to other values. Both pools cost nothing while they have no work.
pools:
  # require('gpu'): workers that stay warm between tasks.
  gpu:
    image: gpuWorker
    slots: 1
    maxReplicas: 2
    resources:
      requests: { cpu: 2, memory: 8Gi }
      limits: { memory: 16Gi, nvidia.com/gpu: 1 }
    nodeSelector: { nvidia.com/gpu.present: 'true' }
    tolerations: [{ key: nvidia.com/gpu, operator: Exists }]
  # require('training', gpus=2, memory='32Gi'): a pod of that size for each task.
  training:
    mode: job
    image: gpuWorker
    maxPerTask: { cpu: 16, memory: 64Gi, gpus: 4 }
    nodeSelector: { nvidia.com/gpu.present: 'true' }
    tolerations: [{ key: nvidia.com/gpu, operator: Exists }]
