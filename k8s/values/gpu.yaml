# Add this to other values. Both pools cost nothing while they have no work.
# The request for a GPU is what places a pod. To choose a model of GPU, select by a label that your node group has
# before its nodes start, such as cloud.google.com/gke-accelerator. An autoscaler cannot foresee one that NVIDIA's
# operator sets later, and would never grow an empty group for it.
pools:
  # require('gpu'): workers that stay warm between tasks.
  gpu:
    image: gpuWorker
    slots: 1
    maxReplicas: 2
    resources:
      requests: { cpu: 2, memory: 8Gi }
      limits: { memory: 16Gi, nvidia.com/gpu: 1 }
    tolerations: [{ key: nvidia.com/gpu, operator: Exists }]
  # require('training', gpus=2, memory='32Gi'): a pod of that size for each task.
  training:
    mode: job
    image: gpuWorker
    # For a task that names no size.
    resources:
      requests: { cpu: 1, memory: 2Gi }
      limits: { memory: 4Gi, nvidia.com/gpu: 1 }
    maxPerTask: { cpu: 16, memory: 64Gi, gpus: 4 }
    tolerations: [{ key: nvidia.com/gpu, operator: Exists }]
