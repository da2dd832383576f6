# A patch for Argo CD's own ConfigMap:
#   kubectl -n argocd patch configmap argocd-cm --type merge --patch-file manifests/argocd/health.yaml
# The scripts use no string or math library, which Argo CD leaves closed by default.
data:
  resource.customizations.health.patternvne.io_VirtualNetworkRequest: |
    local status = obj.status
    if status == nil or status.observedGeneration ~= obj.metadata.generation then
      return {status = "Progressing", message = "Waiting for the operator to see this spec"}
    end
    local conditions = {}
    for _, condition in ipairs(status.conditions or {}) do
      conditions[condition.type] = condition
    end
    local ready, connected = conditions.Ready, conditions.Connected
    if ready == nil then
      return {status = "Progressing", message = "Waiting for the Ready condition"}
    end

    -- Waiting will not cure these, even while the phase is Pending or an earlier spec still runs.
    local needsAnEdit = {InvalidSpec = true, PodRefused = true, PolicyInvalid = true, PodsInTheWay = true}
    local hasGoneWrong = {Degraded = true, Failed = true, Rejected = true}
    local health, cause = "Progressing", ready
    if hasGoneWrong[status.phase] or needsAnEdit[ready.reason] or status.rejectedGeneration == obj.metadata.generation then
      health = "Degraded"
    elseif ready.reason == "Succeeded" then
      health = "Healthy"
    elseif connected ~= nil and connected.status == "False" then
      health, cause = "Degraded", connected
    elseif ready.status == "True" then
      health = "Healthy"
    end
    return {status = health, message = cause.reason .. ": " .. cause.message}

  resource.customizations.health.patternvne.io_PatternPolicy: |
    local status = obj.status
    if status == nil or status.observedGeneration ~= obj.metadata.generation then
      return {status = "Progressing", message = "Waiting for the operator to see this spec"}
    end
    -- Only Ready counts. A new policy has no plan until there is history, and places without one.
    for _, condition in ipairs(status.conditions or {}) do
      if condition.type == "Ready" then
        local health = condition.status == "True" and "Healthy" or "Degraded"
        return {status = health, message = condition.reason .. ": " .. condition.message}
      end
    end
    return {status = "Progressing", message = "Waiting for the Ready condition"}
